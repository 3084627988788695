"""Finished runs in columns. A worker packs them, and the coordinator stores them unread."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from islands.experiment.runs import PLAIN_FIELDS, Run


class RunBatch(NamedTuple):
    numbers: list[int]
    columns: bytes  # a JSON object of lists, compressed
    details: bytes  # those of each run, one after another, compressed; or nothing


def packed(runs: Sequence[Run]) -> RunBatch:
    columns = {name: [getattr(run, name) for run in runs] for name in PLAIN_FIELDS}
    columns["detail_bytes"] = [len(run._details) for run in runs]
    return RunBatch(
        columns["number"],
        zlib.compress(json.dumps(columns).encode(), 1),
        zlib.compress(b"".join(run._details for run in runs), 1),
    )


def unpacked(columns: bytes, details: bytes) -> Iterator[Run]:
    lists, start = json.loads(zlib.decompress(columns)), 0
    details = details and zlib.decompress(details)
    for *values, size in zip(*map(lists.get, [*PLAIN_FIELDS, "detail_bytes"]), strict=True):
        yield Run(*values, _details=details[start : start + size])  # type: ignore[misc]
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
