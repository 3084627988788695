"""A run as a user's `steer` function sees it. docs/python.md describes it."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.settings import Steer
from islands.errors import AlgorithmError, InputError, quoted
from islands.options.checks import NO_LIMIT, Range
from islands.problem.form.search_problem import SearchProblem
from islands.problem.objective import Sizes, checked_assignments
from islands.search.population.encoding import SCORE, encoding_of, unpack
from islands.search.user_functions import failure_of, lock_of, name_of
from islands.steering.values import plain

# The limit on a run's notes, as JSON. Every checkpoint holds them, as does the coordinator.
MOST_NOTE_BYTES = 4_000_000
# The function's stream of random numbers. The other streams are numbered by island.
_STREAM = 2**32 - 1


@dataclass
class Steering:
    """The function's calls for one run, and what they leave behind."""

    problem: SearchProblem
    config: RunConfig
    number: int
    interval: int = 0
    next_call: int | None = None  # its generation; None once the function has stopped the run
    memory: dict[str, Any] = field(default_factory=dict)
    notes: list[dict[str, Any]] = field(default_factory=list)
    note_bytes: int = 0

    def __post_init__(self) -> None:
        self.interval = self.next_call = cast(int, self.config.settings.interval)

    def state(self) -> dict[str, Any]:
        names = "interval", "next_call", "memory", "notes", "note_bytes"
        return {name: getattr(self, name) for name in names}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def steer(self, members: np.ndarray) -> tuple[dict[int, Any], dict[int, Any]]:
        """Call the function. Return each island's new plans, and its immigrants by source."""
        function = cast(Steer, self.config.settings.steer)
        run = SteeredRun(self, members)
        key = self.number, _STREAM, run.generation
        rng = np.random.default_rng(
            np.random.SeedSequence(self.config.settings.seed, spawn_key=key)
        )
        where = f"in generation {run.generation:,} of run {self.number + 1}"
        try:
            with lock_of(function):
                function(run, rng)
            with _checking("run.interval"):
                self.interval = Range(int, 1, NO_LIMIT).checked("it", run.interval)
            with _checking("run.memory"):
                if not isinstance(run.memory, dict):
                    raise InputError(f"it is {quoted(run.memory)}, and must be a dictionary")
                self.memory = plain(run.memory, keeps_arrays=True)
        except _Misuse as misuse:
            raise AlgorithmError(f"{name_of(function)}, {where}: {misuse}") from None
        except (Exception, SystemExit) as error:
            raise AlgorithmError(f"{failure_of(function, error)}, {where}") from None
        self.next_call = None if run._is_stopped else run.generation + self.interval
        return run._plans, run._immigrants


class _Misuse(ValueError):
    """The function has made a wrong call on its run."""


@contextlib.contextmanager
def _checking(call: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _Misuse(f"{call}: {error}") from None


class SteeredIsland:
    """An island's members in rank order. They are unpacked only if the function looks."""

    def __init__(self, steering: Steering, members: np.ndarray) -> None:
        self._steering = steering
        self._members = members

    @cached_property
    def plans(self) -> np.ndarray:
        plans = unpack(encoding_of(self._steering.problem), self._members)
        return _read_only(plans[:, self._steering.config.task_of].astype(np.int64))

    @cached_property
    def costs(self) -> np.ndarray:
        config = self._steering.config
        problem = self._steering.problem
        return _read_only(config.costs_from(problem, self._members[:, SCORE]))


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class SteeredRun:
    """What the function asks for is done when it returns: replacements first, and then migrants."""

    # So that a misspelt name is an error.
    __slots__ = (
        "_generation",
        "_immigrants",
        "_is_stopped",
        "_plans",
        "_steering",
        "interval",
        "islands",
        "memory",
    )

    def __init__(self, steering: Steering, members: np.ndarray) -> None:
        self._steering = steering
        self._generation = cast(int, steering.next_call)
        self.interval = steering.interval
        self.memory = steering.memory
        self._is_stopped = False
        self.islands = tuple(
            SteeredIsland(steering, rows[: steering.config.island(k).population])
            for k, rows in enumerate(members)
        )
        self._plans: dict[int, np.ndarray] = {}
        self._immigrants = defaultdict[int, dict[int, np.ndarray]](dict)

    @property
    def generation(self) -> int:
        return self._generation

    def send(self, source: int, target: int, ranks: Any) -> None:
        """Copy the source's members of these ranks to the target, as migrants."""
        with _checking("run.send"):
            source = self._island("source", source)
            target = self._island("target", target)
            members = self.islands[source]._members
            known = Range(int, 0, len(members) - 1)
            if not np.iterable(ranks):
                ranks = [ranks]
            rows = members[[known.checked("a rank", rank) for rank in ranks]]
        if len(rows):
            earlier = self._immigrants[target].get(source, rows[:0])
            self._immigrants[target][source] = np.concatenate([earlier, rows])

    def replace(self, k: int, plans: Any) -> None:
        """Put these plans in the places of island k's worst members."""
        problem = self._steering.problem
        task_of = self._steering.config.task_of
        with _checking("run.replace"):
            k = self._island("the island", k)
            given = checked_assignments(Sizes(len(task_of), problem.processors), plans, "plans")
            rows = np.zeros((len(given), problem.tasks), np.int64)
            rows[:, task_of] = given
            rows = np.concatenate([self._plans.get(k, rows[:0]), rows])
            size = len(self.islands[k]._members)
            if len(rows) > size:
                raise InputError(f"island {k} has {size:,} members, and gets {len(rows):,} plans")
        if len(rows):
            self._plans[k] = rows

    def note(self, /, **values: Any) -> None:
        """Add a row to the result's notes."""
        with _checking("run.note"):
            if values.get("generation", self.generation) != self.generation:
                raise InputError("a row has its generation already; give the value another name")
            row = {"generation": self.generation} | plain(values, keeps_arrays=False)
            size = self._steering.note_bytes + len(json.dumps(row))
            if size > MOST_NOTE_BYTES:
                raise InputError(
                    f"a run's notes may take at most {MOST_NOTE_BYTES:,} bytes as JSON"
                )
        self._steering.note_bytes = size
        self._steering.notes.append(row)

    def stop(self) -> None:
        """End the run, after what this call has asked for."""
        self._is_stopped = True

    def _island(self, name: str, k: Any) -> int:
        return int(Range(int, 0, len(self.islands) - 1).checked(name, k))
