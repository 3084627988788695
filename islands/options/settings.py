"""The settings of a run: everything that decides its result. A stored job keeps each by name.

A default of None leaves the value to the algorithm.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, TypedDict

from islands.options.checks import NO_LIMIT, SECONDS, Range
from islands.options.declaration import Choice, FilePath, Function, IsBoolean, IsFunction, Option

POPULATIONS = Range(int, 2, 50_000)
# The paper's own comes first. Compiled code knows each by its position.
GENETIC_OPERATORS = {
    "select": Choice(("tournament", "roulette", "rank", "reduced-elite"), may_be_function=True),
    "cross": Choice(("one-point", "two-point", "uniform"), may_be_function=True),
    "mutate": Choice(("simple", "swap"), may_be_function=True),
    "improve": Choice(("none", "descent")),
}


def _genetic(help: str, check: Range | Choice, default: Any) -> Option:
    return Option(help, check, default, read_by=("paper",))


def _memetic(help: str, check: Range | Choice, default: Any = None) -> Option:
    return Option(help, check, default, read_by=("memetic",))


class SearchOptions(TypedDict, total=False):
    objective: Annotated[
        str | Function | None,
        Option(
            "What to minimise: total (the default), makespan, peak:NAME or peak:NAME,NAME of "
            "resources, or your own module:function.",
            IsFunction(),  # by then, one that has a name has become part of the problem
        ),
    ]
    evaluators: Annotated[
        int,
        Option(
            "Workers that call your own objective, for all runs and islands.",
            Range(int, 1, 100_000),
            1,
        ),
    ]
    evaluation_timeout: Annotated[
        float | None,
        Option("The most seconds that your own objective may take for a plan.", SECONDS),
    ]
    on_failure: Annotated[
        str,
        Option(
            "If your own objective crashes, times out, raises or gives NaN for a plan: stop the "
            "job, or skip the plan as if it cost infinity.",
            Choice(("stop", "skip")),
            "stop",
        ),
    ]
    seed: Annotated[int, Option("The seed of all random choices.", Range(int, 0, 2**128), 0)]
    start: Annotated[
        FilePath | Iterable[Any] | None,
        Option(
            "An assignment to start from: a file, or processors as in 2,1,3. Give several, and "
            "they go to the islands in turn.",
            repeats=True,
        ),
    ]
    total_population: Annotated[
        int | None,
        Option(
            "Individuals that all islands share, in place of `population`.", Range(int, 2, NO_LIMIT)
        ),
    ]
    populations: Annotated[
        bool, Option("Keep each island's final plans with the run.", IsBoolean(), default=False)
    ]
    tuning: Annotated[
        Mapping[str, Mapping[str, float]] | None,
        Option(
            'Other values for the memetic search\'s numbers, as in {"ruin": {"most_tasks": 32}}.',
            has_flag=False,
            read_by=("memetic",),
        ),
    ]


class AlgorithmOptions(TypedDict, total=False):
    algorithm: Annotated[
        str | Function,
        Option(
            "The search: by default paper in run, and memetic in solve.",
            Choice(("paper", "memetic"), may_be_function=True),
            "paper",
        ),
    ]
    population: Annotated[
        int | None,
        Option("Individuals on an island. Default 150, or for memetic 3 to 50.", POPULATIONS),
    ]
    elite: Annotated[
        int | None,
        Option(
            "Individuals that pass on unchanged. Default two thirds, or for memetic half.",
            Range(int, 0, 50_000),
        ),
    ]
    same_cost: Annotated[
        int, Option("The most individuals of one cost.", Range(int, 1, NO_LIMIT), 40)
    ]
    crossover: Annotated[
        float | None,
        Option(
            "The probability of crossover. Default 0.85, or for memetic 1.",
            Range(float, 0, 1),
            read_by=("paper", "memetic"),
        ),
    ]
    cache: Annotated[
        int,
        Option(
            "Entries of the LRU cache of costs.",
            Range(int, 0, 100_000_000),
            5000,
            read_by=("paper", "custom"),
        ),
    ]


class GeneticOptions(TypedDict, total=False):
    tournament: Annotated[float, _genetic("The mean tournament size.", Range(float, 1, 1000), 5.4)]
    mutation: Annotated[
        float, _genetic("A gene mutates with probability this/N.", Range(float, 0, 1_000_000), 0.4)
    ]
    frozen_mutation: Annotated[
        float,
        _genetic(
            "As `mutation`, for genes on which the whole population agrees.",
            Range(float, 0, 1_000_000),
            1.0,
        ),
    ]
    select: Annotated[
        str | Function,
        _genetic("How parents are chosen.", GENETIC_OPERATORS["select"], "tournament"),
    ]
    cross: Annotated[
        str | Function, _genetic("How parents cross.", GENETIC_OPERATORS["cross"], "one-point")
    ]
    mutate: Annotated[
        str | Function, _genetic("How a child mutates.", GENETIC_OPERATORS["mutate"], "simple")
    ]
    improve: Annotated[
        str,
        _genetic(
            "With descent, each child descends to a local optimum of single moves.",
            GENETIC_OPERATORS["improve"],
            "none",
        ),
    ]


class MemeticOptions(TypedDict, total=False):
    operator: Annotated[
        str,
        _memetic(
            "The local search that makes each child.",
            Choice(
                ("auto", "annealing", "tabu", "fusion", "expansion", "levels", "ruin", "chains")
            ),
            "auto",
        ),
    ]
    sweeps: Annotated[
        int | None,
        _memetic(
            "Sweeps of local search for a child. The default is its operator's.",
            Range(int, 1, 1_000_000_000),
        ),
    ]
    spacing: Annotated[
        float | None,
        _memetic(
            "A child competes with a member this near, as a share of the tasks.", Range(float, 0, 1)
        ),
    ]


class StoppingOptions(TypedDict, total=False):
    generations: Annotated[
        int | None,
        Option(
            "The most generations. Default 5000, or for memetic by the problem's size.",
            Range(int, 0, NO_LIMIT),
        ),
    ]
    stall: Annotated[
        int | None,
        Option(
            "The most generations without improvement. Default 2000, or for memetic 30 a member.",
            Range(int, 1, NO_LIMIT),
        ),
    ]
    evaluations: Annotated[
        int | None,
        Option("The most evaluations of all a run's islands together.", Range(int, 1, NO_LIMIT)),
    ]
    time_limit: Annotated[float | None, Option("Seconds of search for each run.", SECONDS)]
    target: Annotated[
        float | None, Option("Stop at this cost or less.", Range(Real, -(2**63), 2**63))
    ]


class ArchipelagoOptions(TypedDict, total=False):
    islands: Annotated[
        int,
        Option(
            "Populations in a run. Default 1, or in solve one for each core.",
            Range(int, 1, 100_000),
            1,
        ),
    ]
    cooperation: Annotated[
        str,
        Option(
            "Whether islands exchange migrants, or improve regions of one plan. Default migration, "
            "or in solve auto.",
            Choice(("migration", "regions", "auto")),
            "migration",
        ),
    ]
    topology: Annotated[
        str | Iterable[Any] | Callable[[int], Any],
        Option(
            "Who sends migrants to whom: ring, none, biring, torus, hypercube, star, complete, "
            "random, or directed edges. The command line counts those from 1, as in 1-2,2-3 or in "
            "a file, and Python takes pairs counted from 0, a graph or a function.",
            default="ring",
        ),
    ]
    interval: Annotated[
        int | None,
        Option(
            "Generations between migrations. Default 500, or for memetic 1 to 10.",
            Range(int, 1, NO_LIMIT),
        ),
    ]
    migrants: Annotated[
        int | None,
        Option(
            "Individuals sent along each edge. Default 2, or for memetic 1.", Range(int, 1, 50_000)
        ),
    ]
    emigrants: Annotated[
        str | Function,
        Option(
            "Who is sent.", Choice(("best", "random", "tournament"), may_be_function=True), "best"
        ),
    ]
    replace: Annotated[
        str | Function | None,
        Option(
            "Whom immigrants replace. Default worst, or for memetic none: they only mate.",
            Choice(("worst", "random", "none"), may_be_function=True),
        ),
    ]
    delay: Annotated[
        int,
        Option(
            "Emigrants arrive this number of migrations after they leave, which hides the time "
            "that a network takes.",
            Range(int, 0, 1000),
            0,
        ),
    ]
    asynchronous: Annotated[
        bool,
        Option(
            "Let no island wait for another or, with evaluators, for a plan. Results then depend "
            "on timing.",
            IsBoolean(),
            default=False,
            flag="--async",
        ),
    ]
    per_island: Annotated[
        Sequence[Mapping[str, Any]],
        Option(
            "One island's own settings, as in mutation=1,cross=uniform or algorithm=memetic. Give "
            "another for the next island; in Python, a list of dictionaries.",
            default=(),
            flag="--island",
            repeats=True,
        ),
    ]
    steer: Annotated[
        str | Function | None,
        Option(
            "Your module:function, which sees all islands at each interval, and may change the "
            "run.",
            IsFunction(),
        ),
    ]
    simulate_cores: Annotated[
        bool,
        Option(
            "Give each island a simulated core. Time limits and seconds are then on that clock.",
            IsBoolean(),
            default=False,
        ),
    ]
    latency: Annotated[
        float,
        Option(
            "Simulated seconds that a message between islands takes.", Range(float, 0, 3600), 0.0
        ),
    ]


class IslandOptions(AlgorithmOptions, GeneticOptions, MemeticOptions):
    """The settings that may differ from one island to the next."""


class RunSettings(IslandOptions, SearchOptions, StoppingOptions, ArchipelagoOptions):
    """All settings of a run."""
