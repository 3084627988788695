"""Finished runs: what each reports, and the batches in which they travel and are stored."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.problem.numbers.fixed_point import Number


def _table(**columns: str) -> np.dtype:
    return np.dtype(list(columns.items()))


# These layouts are stored, so a change needs a new store version.
TABLES = {
    "islands": _table(
        island="<i4", best="<f8", improved_at="<i8", generations="<i8", evaluations="<i8"
    ),
    "history": _table(
        island="<i4",
        generation="<i8",
        seconds="<f8",
        best="<f8",
        mean="<f8",
        diversity="<f8",
        evaluations="<i8",
    ),
    "migrations": _table(generation="<i8", source="<i4", target="<i4", accepted="?", improved="?"),
    "flows": _table(source="<i4", target="<i4", sent="<i8", accepted="<i8", improved="<i8"),
}
# A run's details are this mark, the number of rows of each table, and then the tables.
DETAILS_MARK = np.array([-4], "<i8").tobytes()
UNCOUNTED = -1  # the evaluations of a sample that has no count of them


@dataclass(frozen=True, slots=True)
class Run:
    """One repeat. `cost` and `assignment` are None if it found nothing feasible.

    `offspring` counts every individual made, the `founders` of the first generation included.
    `nodes` names the machine on which each island finished. `notes` are those of `steer`.
    `noisy` means that the user's function gave the answer another cost when it was asked again, and
    `never_migrated` that no migrant arrived, though the islands were meant to migrate.
    `failures` counts the plans that were skipped since the user's cost failed, and `failed_plans`
    has the `plan` and `cause` of up to 20. `busy` is the share of their time that the job's
    evaluators spent in that cost during the run, or None if it had none.
    """

    number: int
    cost: Number | None
    assignment: list[int] | None
    feasible: bool
    generations: int
    evaluations: int
    founders: int
    offspring: int
    seconds: float
    seconds_to_best: float
    nodes: list[str] = field(compare=False)
    notes: list[dict[str, Any]] = field(default_factory=list, repr=False)
    noisy: bool = field(default=False, repr=False)
    never_migrated: bool = field(default=False, repr=False)
    failures: int = field(default=0, repr=False)
    failed_plans: list[dict[str, Any]] = field(default_factory=list, repr=False)
    busy: float | None = field(default=None, repr=False, compare=False)
    _populations: list[list[list[int]]] | None = field(default=None, repr=False)
    # Packed, since a job may hold a great many runs and look inside few.
    _details: bytes = field(default=b"", repr=False, compare=False)

    @property
    def populations(self) -> list[np.ndarray] | None:
        """Return each island's final plans in rank order, if the job was asked for them."""
        return None if self._populations is None else list(map(np.array, self._populations))

    @property
    def islands(self) -> list[dict[str, Any]]:
        """Return each island's best cost, the generation that found it, and its counts."""
        return _rows(table_of(self, "islands"))

    @property
    def history(self) -> list[dict[str, Any]]:
        """List samples of each island's best cost, mean cost, diversity and evaluations."""
        rows = _rows(table_of(self, "history"))
        return [
            row | {"evaluations": None} if row["evaluations"] == UNCOUNTED else row for row in rows
        ]

    @property
    def migrations(self) -> list[dict[str, Any]]:
        """Return the latest arrivals on each island."""
        return _rows(table_of(self, "migrations"))

    @property
    def flows(self) -> list[dict[str, Any]]:
        """List the totals of all migrants, by edge."""
        return _rows(table_of(self, "flows"))

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        document = {name: getattr(self, name) for name in _USUAL_FIELDS}
        if details:
            document |= {name: getattr(self, name) for name in TABLES}
        for name in _RARE_FIELDS:
            if value := getattr(self, name):
                document[name.lstrip("_")] = value
        return document


# These are left out of a document or a batch that has no use for them.
_RARE_FIELDS = (
    "notes",
    "noisy",
    "never_migrated",
    "failures",
    "failed_plans",
    "busy",
    "_populations",
)
_USUAL_FIELDS = [each.name for each in fields(Run) if each.name not in (*_RARE_FIELDS, "_details")]


def with_findings(run: Run, config: RunConfig) -> Run:
    """Set `noisy` and `never_migrated` where a run's details show them, so that it keeps them
    without its details."""
    if not run._details:
        return run
    if config.settings.objective and run.feasible and run.cost != best_seen(run):
        run = replace(run, noisy=True)
    if config.is_meant_to_migrate and not table_of(run, "flows")["sent"].any():
        run = replace(run, never_migrated=True)
    return run


def best_seen(run: Run) -> float:
    """Return the least cost that any island saw, or NaN if none saw a feasible plan."""
    return float(np.fmin.reduce(table_of(run, "islands")["best"]))


def pack_details(tables: dict[str, np.ndarray]) -> bytes:
    counts = np.array([len(tables[name]) for name in TABLES], "<i8")
    return b"".join([DETAILS_MARK, counts.tobytes(), *(tables[name].tobytes() for name in TABLES)])


def table_of(run: Run, wanted: str) -> np.ndarray:
    if not run._details:
        return np.zeros(0, TABLES[wanted])
    counts = np.frombuffer(run._details, "<i8", len(TABLES), len(DETAILS_MARK))
    offset = len(DETAILS_MARK) + counts.nbytes
    for (name, layout), count in zip(TABLES.items(), counts.tolist(), strict=True):
        if name == wanted:
            return np.frombuffer(run._details, layout, count, offset)
        offset += count * layout.itemsize
    raise KeyError(wanted)


def _rows(table: np.ndarray) -> list[dict[str, Any]]:
    names = table.dtype.names or ()
    return [
        {name: None if math.isnan(value) else value for name, value in zip(names, row, strict=True)}
        for row in table.tolist()
    ]


class RunBatch(NamedTuple):
    numbers: list[int]
    columns: bytes  # a JSON object of lists, compressed
    details: bytes  # those of each run, one after another, compressed; or nothing


def packed(runs: Sequence[Run]) -> RunBatch:
    rare = [name for name in _RARE_FIELDS if any(getattr(run, name) for run in runs)]
    columns = {name: [getattr(run, name) for run in runs] for name in (*_USUAL_FIELDS, *rare)}
    columns["detail_bytes"] = [len(run._details) for run in runs]
    return RunBatch(
        columns["number"],
        zlib.compress(json.dumps(columns).encode(), 1),
        zlib.compress(b"".join(run._details for run in runs), 1),
    )


def unpacked(columns: bytes, details: bytes) -> Iterator[Run]:
    lists = json.loads(zlib.decompress(columns))
    start = 0
    if details:
        details = zlib.decompress(details)
    sizes = lists.pop("detail_bytes")
    for size, *values in zip(sizes, *lists.values(), strict=True):
        yield Run(**dict(zip(lists, values, strict=True)), _details=details[start : start + size])
        start += size


class Runs(Mapping[int, Run]):
    """A case's runs by their numbers. Batches are unpacked when somebody looks."""

    def __init__(self, runs: Sequence[Run] = ()) -> None:
        self._runs = {run.number: run for run in runs}
        self._batches: list[RunBatch] = []
        self._count = len(self._runs)

    def add(self, batch: RunBatch) -> None:
        self._batches.append(batch._replace(numbers=[]))
        self._count += len(batch.numbers)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> Run:
        return self._unpacked()[number]

    def __iter__(self) -> Iterator[int]:
        return iter(self._unpacked())

    def _unpacked(self) -> dict[int, Run]:
        while self._batches:
            _, columns, details = self._batches.pop()
            self._runs.update((run.number, run) for run in unpacked(columns, details))
        return self._runs
