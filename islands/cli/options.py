"""The options that commands share. An option left out is None, and the library's default holds."""

import contextlib
import csv
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from islands.errors import InputError, quoted

_MOVES, _SEARCH, _GENETIC, _STOPPING, _ISLANDS, _RUNNING = (
    Group.create_ordered(name)
    for name in (
        "Moves from a current plan",
        "Search",
        "Genetic algorithm",
        "Stopping",
        "Islands",
        "Where it runs",
    )
)
_FUNCTIONS = Group.create_ordered("Your functions, if the job ran any, as module:function")


@Parameter(name="*", group=_SEARCH)
@dataclass(kw_only=True)
class Search:
    algorithm: str | None = None
    """paper (the default of run) or memetic (the default of solve), or your own module:function."""
    objective: str | None = None
    """total (the default), makespan, peak:NAME or peak:NAME,NAME of resources, or your
    module:function."""
    evaluators: int | None = None
    """Workers that share each call of your own objective, by rows. Default 1."""
    seed: int | None = None
    """Default 0."""
    start: list[str] | None = None
    """An assignment to start from: a file, or processors as in 2,1,3. Repeat it for several, which
    go to the islands in turn."""
    population: int | None = None
    """Individuals on an island: 150, or for memetic 3 to 50, by its operator."""
    total_population: int | None = None
    """Individuals that all islands share, in place of --population."""
    populations: bool | None = None
    """Keep each island's final plans, in the JSON and in --out."""
    crossover: float | None = None
    """Probability of crossover: 0.85, or 1 for memetic."""
    operator: str | None = None
    """Memetic: auto (default), annealing, tabu, fusion, expansion, levels, ruin or chains."""
    sweeps: int | None = None
    """Memetic: sweeps of local search for a child. The default is its operator's."""
    spacing: float | None = None
    """Memetic: a child competes with a member this near, as a share of the tasks."""


@Parameter(name="*", group=_GENETIC)
@dataclass(kw_only=True)
class Genetic:
    elite: int | None = None
    """Individuals that pass on unchanged. Default two thirds."""
    same_cost: int | None = None
    """Most individuals of one cost. Default 40."""
    tournament: float | None = None
    """Mean tournament size. Default 5.4."""
    mutation: float | None = None
    """A gene mutates with probability this/N. Default 0.4."""
    frozen_mutation: float | None = None
    """The same for frozen genes. Default 1."""
    cache: int | None = None
    """Entries of the LRU cache. Default 5000."""
    select: str | None = None
    """tournament (default), roulette, rank, reduced-elite, or your own module:function."""
    cross: str | None = None
    """one-point (default), two-point, uniform, or your own module:function."""
    mutate: str | None = None
    """simple (default), swap, or your own module:function."""
    improve: str | None = None
    """none (default), or descent: each child descends to a local optimum of single moves."""


@Parameter(name="*", group=_STOPPING)
@dataclass(kw_only=True)
class Stopping:
    generations: int | None = None
    """Default 5000; for memetic, by the problem's size."""
    stall: int | None = None
    """Generations without improvement: 2000, or for memetic 30 a member."""
    evaluations: int | None = None
    """Evaluations of all a run's islands together."""
    time_limit: float | None = None
    """Seconds of search for each run."""
    target: float | None = None
    """Stop at this cost or less."""


@Parameter(name="*", group=_ISLANDS)
@dataclass(kw_only=True)
class Islands:
    islands: int | None = None
    """Populations in a run: 1, or one for each core in solve."""
    cooperation: str | None = None
    """migration (the default of run), regions of one plan, or auto (the default of solve)."""
    topology: str | None = None
    """ring (default), none, biring, torus, hypercube, star, complete, random, or directed edges
    counted from 1, inline as in 1-2,2-3 or in a file."""
    interval: int | None = None
    """Generations between migrations: 500, or for memetic 1 to 10."""
    migrants: int | None = None
    """Individuals sent along each edge: 2, or 1 for memetic."""
    emigrants: str | None = None
    """best (default), random or tournament."""
    replace: str | None = None
    """Whom immigrants replace: worst (default), random, or none (memetic's: they only mate)."""
    delay: int | None = None
    """Emigrants arrive this number of migrations after they leave, which hides the time that a
    network takes. Default 0."""
    asynchronous: Annotated[bool | None, Parameter(name="--async")] = None
    """Let no island wait for another. Results then depend on timing."""
    per_island: Annotated[list[str] | None, Parameter(name="--island")] = None
    """One island's own settings, as in mutation=1,cross=uniform or algorithm=memetic. Repeat it
    for the next island."""
    steer: str | None = None
    """Your module:function, which sees all islands at each interval, and may change the run."""
    simulate_cores: bool | None = None
    """Give each island a simulated core. Time limits and seconds are then on that clock."""
    latency: float | None = None
    """Simulated seconds that a message between islands takes. Default 0."""


@Parameter(name="*", group=_RUNNING)
@dataclass(kw_only=True)
class Running:
    backend: str | None = None
    """ray (the default) or local (threads; the default of solve)."""
    address: str | None = None
    """A Ray cluster to join. Default RAY_ADDRESS, or a private Ray on this machine."""
    workers: int | None = None
    """Default one for each CPU."""
    checkpoint: float | None = None
    """Seconds between checkpoints of a run in progress. Default 5."""
    connect_timeout: float | None = None
    """Seconds to wait for Ray to answer, and to have a CPU at all. Default 60."""
    actor_options: Annotated[list[str] | None, Parameter(name="--actor-option")] = None
    """One of Ray's options for each worker, as in num_cpus=2 or resources={"fast":1}. Repeat it for
    another."""


@Parameter(name="*", group=_FUNCTIONS)
@dataclass(kw_only=True)
class Functions:
    """Each function of yours that the job ran, again, as module:function."""

    algorithm: list[str] | None = None
    objective: list[str] | None = None
    select: list[str] | None = None
    cross: list[str] | None = None
    mutate: list[str] | None = None
    emigrants: list[str] | None = None
    replace: list[str] | None = None
    steer: list[str] | None = None


@Parameter(name="*", group=_MOVES)
@dataclass(kw_only=True)
class Moves:
    current: str | None = None
    """The plan that runs now, as --csv writes it."""
    move_cost: str | None = None
    """For each task that leaves its processor: a number, or a resource, to cost the task's demand
    of it. Without this, moves only break ties."""
    max_moves: int | None = None
    """The most tasks that may leave a processor that still exists."""
    max_moved: list[str] | None = None
    """The most of a resource that those tasks may have in all, as in disk=500GiB. Repeat it for
    another resource."""


Objective = Annotated[
    str | None, Parameter(help="total (the default), makespan, or peak:NAME of a resource.")
]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON document.")]
History = Annotated[
    bool, Parameter(help="Add each island's history and the migration log to the JSON.")
]
Out = Annotated[Path | None, Parameter(help="Store results in this folder, for resume and report.")]
Resume = Annotated[
    bool, Parameter(help="Go on with this job if --out holds it, and else start it.")
]
Encoding = Annotated[str | None, Parameter(help="Of files that are not Unicode, such as cp1250.")]
Machine = Annotated[
    str | None,
    Parameter(
        help="Processors for a graph or a traffic table: "
        "flat:8, mesh:8x8, torus:4x4x4, or tree:4x4x4:1,10,100."
    ),
]
Imbalance = Annotated[
    str | None,
    Parameter(help="How far a processor may pass the mean load, as in 3% (the default) or 0.03."),
]
Ignore = Annotated[
    list[str] | None,
    Parameter(help="Tables or columns that are not part of the problem, as in replicas,owners."),
]
Force = Annotated[bool, Parameter(help="Replace an existing file.")]


def given(*groups: Any) -> dict[str, Any]:
    """Return the options that were typed, as the library's keyword arguments."""
    options = {
        name: value
        for group in groups
        if group
        for name, value in vars(group).items()
        if value is not None
    }
    if "topology" in options:
        from islands.archipelago.topology import read_topology

        options["topology"] = read_topology(options["topology"])
    if "per_island" in options:
        options["per_island"] = [_island_settings(text) for text in options["per_island"]]
    if "actor_options" in options:
        options["actor_options"] = dict(map(_actor_option, options["actor_options"]))
    if "move_cost" in options:
        with contextlib.suppress(ValueError):
            options["move_cost"] = float(options["move_cost"])
    if "max_moved" in options:
        options["max_moved"] = dict(map(_named_amount, options["max_moved"]))
    return options


def names_in(lists: list[str] | None) -> list[str]:
    """Split at commas, as in a row of CSV, so that a name in quotes may have one."""
    rows = csv.reader(lists or [], skipinitialspace=True)
    return [name for row in rows for name in row if name]


def _actor_option(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    try:
        return name.replace("-", "_"), json.loads(value)
    except ValueError:
        if name and value[:1].isalpha():
            return name.replace("-", "_"), value
    raise InputError(
        f"--actor-option is {quoted(text)}; write it as in num_cpus=2, or with JSON in quotes, "
        """as in 'resources={"fast": 1}'"""
    )


def _named_amount(text: str) -> tuple[str, str]:
    name, _, amount = text.rpartition("=")
    if not name or not amount:
        raise InputError(f"--max-moved is {quoted(text)}; write it as in disk=500")
    return name, amount


def _island_settings(text: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for item in filter(None, text.split(",")):
        if not (match := re.fullmatch(r"\s*([\w-]+)\s*=\s*(\S.*?)\s*", item)):
            raise InputError(
                f"--island has {quoted(item)}; write settings as in mutation=1,population=60"
            )
        value = match[2]
        with contextlib.suppress(ValueError):
            value = float(value)
            value = int(match[2])
        settings[match[1].replace("-", "_")] = value
    return settings
