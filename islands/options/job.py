"""The options of a job: its repeats and proofs, what it stores and writes, and where it runs."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict

from islands.options.checks import NO_LIMIT, SECONDS, Range
from islands.options.declaration import Choice, FilePath, Function, Option, declared
from islands.options.settings import SearchOptions

RUNS = Range(int, 1, 10_000_000)
METHODS = (
    "auto",
    "assignment",
    "cut",
    "elimination",
    "enumeration",
    "relaxation",
    "dolls",
    "highs",
    "toulbar2",
)


class RepeatOptions(TypedDict, total=False):
    runs: Annotated[int, Option("Repeats of each instance.", RUNS, 20)]
    references: Annotated[
        FilePath | None, Option("A CSV of instance, cost and status, to measure gaps against.")
    ]


class Proving(TypedDict, total=False):
    prove: Annotated[
        bool,
        Option(
            "Prove the optimum by exact search, or give a lower bound if time runs out.",
            default=False,
        ),
    ]


class RunProofOptions(Proving, total=False):
    proof_limit: Annotated[float, Option("Seconds for each proof.", SECONDS, 60.0)]


class SolveProofOptions(Proving, total=False):
    gap: Annotated[
        float | None,
        Option(
            "Prove, and stop once the answer is at most this many percent above the optimum.",
            Range(float, 0, 1_000_000),
        ),
    ]
    method: Annotated[str, Option("Prove by this method alone.", Choice(METHODS), "auto")]


class StoreOptions(TypedDict, total=False):
    out: Annotated[FilePath | None, Option("Store results in this folder, for resume and report.")]
    resume: Annotated[
        bool, Option("Go on with this job if `out` holds it, and else start it.", default=False)
    ]


class Overwriting(TypedDict, total=False):
    force: Annotated[bool, Option("Replace an existing file.", default=False)]


class AnswerFiles(TypedDict, total=False):
    csv: Annotated[
        FilePath | None, Option("Write the assignment to this file, with the instance's names.")
    ]
    partition: Annotated[
        FilePath | None,
        Option("Write the assignment as METIS does: a processor on each line, counted from 0."),
    ]
    moves: Annotated[
        FilePath | None,
        Option("Write the moves from `current` to this CSV file, with their waves and sizes."),
    ]
    page: Annotated[
        FilePath | None, Option("Write the answer to this file as an HTML page, with figures.")
    ]


class RunningOptions(TypedDict, total=False):
    """None of these changes a result."""

    backend: Annotated[
        str | None,
        Option(
            "What does the work: Ray, or local threads. Default ray, or in solve local.",
            Choice(("ray", "local")),
        ),
    ]
    address: Annotated[
        str | None,
        Option("A Ray cluster to join. Default RAY_ADDRESS, or a private Ray on this machine."),
    ]
    workers: Annotated[
        int | None,
        Option("Threads or Ray actors. Default one for each CPU.", Range(int, 1, 100_000)),
    ]
    checkpoint: Annotated[
        float,
        Option(
            "Seconds between checkpoints of a run in progress.",
            Range(float, 0.01, 1_000_000_000),
            5,
        ),
    ]
    connect_timeout: Annotated[
        float,
        Option(
            "Seconds to wait for Ray to answer, and to have a CPU at all.",
            Range(float, 1, 1_000_000),
            60,
        ),
    ]
    actor_options: Annotated[
        Mapping[str, Any] | None,
        Option(
            'One of Ray\'s options for each worker, as in num_cpus=2 or resources={"fast":1}. Give '
            "one for each option; in Python, a dictionary.",
            flag="--actor-option",
            repeats=True,
        ),
    ]
    details: Annotated[
        bool,
        Option(
            "Keep each run's history and migration log in the result.", default=True, has_flag=False
        ),
    ]


class Extending(TypedDict, total=False):
    extend: Annotated[
        bool,
        Option(
            "Keep the runs of a smaller study in `out`, and make only those that it lacks.",
            default=False,
        ),
    ]


class StudyTarget(TypedDict, total=False):
    target_gap: Annotated[
        float,
        Option(
            "A run this many percent above the reference is on target.",
            Range(float, 0, 1_000_000),
            0.0,
        ),
    ]


class StudyBudget(TypedDict, total=False):
    """The units of a study's budget that are not settings."""

    offspring: Annotated[int, Option("Individuals that a run makes.", Range(int, 1, NO_LIMIT))]
    seconds: Annotated[float, Option("Seconds of search for each run.", SECONDS)]


class JobChanges(TypedDict, total=False):
    """What may change when a stored job goes on."""

    runs: Annotated[int | None, Option("Extend the job to this many runs in all.", RUNS)]
    evaluators: Annotated[
        int | None,
        Option(
            "Workers that call your own objective, if not as before.",
            declared(SearchOptions)["evaluators"].check,
        ),
    ]
    evaluation_timeout: Annotated[
        float | None,
        Option("The most seconds that it may take for a plan, if not as before.", SECONDS),
    ]
    on_failure: Annotated[
        str | None,
        Option(
            "Whether a plan for which it fails stops the job, if not as before.",
            declared(SearchOptions)["on_failure"].check,
        ),
    ]


_GivenAgain = Annotated[
    str | Function | Sequence[str | Function],
    Option("Each function of yours that this setting had, as module:function.", repeats=True),
]


class StoredFunctions(TypedDict, total=False):
    """The settings that may be a user's function, which a store can only name. It lists them in
    this order."""

    algorithm: _GivenAgain
    emigrants: _GivenAgain
    replace: _GivenAgain
    objective: _GivenAgain
    select: _GivenAgain
    cross: _GivenAgain
    mutate: _GivenAgain
    steer: _GivenAgain


class ReportOptions(Overwriting, total=False):
    page: Annotated[
        FilePath | Literal[False] | None,
        Option("Where to write the page. Default report.html in the folder."),
    ]
    figures: Annotated[
        FilePath | None,
        Option("Write each plot to a file in this folder, as wide as a paper's column."),
    ]
    format: Annotated[str, Option("The format of `figures`.", Choice(("pdf", "svg", "png")), "pdf")]
