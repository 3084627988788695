"""The options that say how an instance is read, and that change the problem."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Annotated, Any, TypedDict

from islands.options.checks import Range
from islands.options.declaration import Option

# An instance file may hold these too.
MOVE_COSTS = Range(Real, 0, 1e300)
MOVE_COUNTS = Range(int, 0, 10**9)
MOVED_AMOUNTS = Range(float, 0, 1e300)


class InputOptions(TypedDict, total=False):
    ignore: Annotated[
        Iterable[str],
        Option(
            "Tables or columns that are not part of the problem, as in replicas,owners.",
            default=(),
            repeats=True,
        ),
    ]
    encoding: Annotated[
        str | None, Option("The encoding of files that are not Unicode, such as cp1250.")
    ]


class MachineOptions(TypedDict, total=False):
    machine: Annotated[
        str | None,
        Option(
            "Processors for a graph or a traffic table: flat:8, mesh:8x8, torus:4x4x4, or "
            "tree:4x4x4:1,10,100."
        ),
    ]
    imbalance: Annotated[
        float | str | None,
        Option("How far a processor may pass the mean load, as in 3% (the default) or 0.03."),
    ]


class NamedObjective(TypedDict, total=False):
    """Where nothing is searched, the objective cannot be a user's function."""

    objective: Annotated[
        str | None,
        Option(
            "The cost: total, makespan, or peak:NAME of a resource. Default the instance's own."
        ),
    ]


class MoveOptions(TypedDict, total=False):
    current: Annotated[
        Any,
        Option(
            "The plan that runs now, as `csv` writes it. In Python, also an assignment, a Solution "
            "or a mapping of names."
        ),
    ]
    drain: Annotated[
        Iterable[str | int] | None,
        Option("A processor on which no task may be. Give one for each.", repeats=True),
    ]
    move_cost: Annotated[
        float | str | None,
        Option(
            "The cost of each task that leaves its processor: a number, or a resource, to cost the "
            "task's demand of it. Either way, fewer moves break ties."
        ),
    ]
    max_moves: Annotated[
        int | None,
        Option("The most tasks that may leave a processor that still exists.", MOVE_COUNTS),
    ]
    max_moved: Annotated[
        Mapping[str, float | str] | None,
        Option(
            "The most of a resource that those tasks may have in all, as in disk=500GiB. Give one "
            "for each resource; in Python, a dictionary.",
            repeats=True,
        ),
    ]


class PlanOptions(MoveOptions, total=False):
    """With those that only `solve` has."""

    enough: Annotated[
        float | str | None,
        Option(
            "Peaks up to this threshold count as equal, so that the total decides, and then the "
            "number of moves. Write 80% or 0.8, or +3% for a margin above the lowest peak found."
        ),
    ]
    wave_limit: Annotated[
        int | None,
        Option("The most moves that leave or enter a processor in one wave.", Range(int, 1, 10**9)),
    ]
    allow_stops: Annotated[
        bool, Option("Allow a plan in which some tasks must stop before they move.", default=False)
    ]
