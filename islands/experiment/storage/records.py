"""How jobs, problems and checkpoints become bytes: JSON and NumPy's own format, never pickle."""

import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from islands.archipelago.plan import make_plan
from islands.archipelago.settings import FUNCTION_SETTINGS, Settings, make_settings
from islands.errors import InputError, quoted, warn
from islands.experiment.batches import RunBatch, unpacked
from islands.experiment.job import Case, Job, ProofSettings
from islands.experiment.runs import Run
from islands.experiment.storage.upgrade import (
    problem_from_format_1,
    problem_from_format_3,
    settings_from_format_1,
    settings_from_format_2,
)
from islands.problem.model import ARRAY_FIELDS, Problem, Reference
from islands.problem.numbers.fixed_point import largest
from islands.problem.objective import costs_of
from islands.problem.tallies import Shape, Tally
from islands.search.algorithm import State
from islands.search.user_functions import name_of

_ORIGINAL = "original "
_TALLY_ARRAYS = Tally._fields[2:]
_BATCH = b"batch "
# The functions that a user passes again, by the setting that they are for.
Functions = Mapping[str, Sequence[Callable[..., Any]]]


def encode_arrays(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    buffer.write(json.dumps({**header, "arrays": list(arrays)}).encode() + b"\n")
    for array in arrays.values():
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def decode_arrays(body: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    buffer = io.BytesIO(body)
    header = json.loads(buffer.readline())
    return header, {name: np.load(buffer, allow_pickle=False) for name in header.pop("arrays")}


def encode_problem(problem: Problem) -> bytes:
    values = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    del values["cost_function"], values["peak"]  # only a search form has a peak
    arrays = {name: _narrowed(a) for name in ARRAY_FIELDS if (a := values.pop(name)) is not None}
    originals = {_ORIGINAL + name: array for name, array in values.pop("originals").items()}
    for n, tally in enumerate(problem.tallies):
        parts = ((part, getattr(tally, part)) for part in _TALLY_ARRAYS)
        arrays |= {f"{part} {n}": _narrowed(a) for part, a in parts if a is not None}
    values["tallies"] = [(tally.name, tally.shape.value) for tally in problem.tallies]
    return encode_arrays(values, arrays | originals)


def decode_problem(body: bytes) -> Problem:
    values, arrays = decode_arrays(body)
    if "tasks" not in values:
        problem_from_format_1(values, arrays)
    values = {name: _as_tuples(value) for name, value in values.items()}
    values["reference"] = values["reference"] and Reference(*values["reference"])
    arrays = {n: a.astype(np.int64) if a.dtype.kind == "i" else a for n, a in arrays.items()}
    values["originals"] = {
        n.removeprefix(_ORIGINAL): a for n, a in arrays.items() if n.startswith(_ORIGINAL)
    }
    values |= {name: array for name, array in arrays.items() if name in ARRAY_FIELDS}
    if "tallies" in values:
        values["tallies"] = tuple(
            Tally(name, Shape(shape), *(arrays.get(f"{part} {n}") for part in _TALLY_ARRAYS))  # type: ignore[arg-type]
            for n, (name, shape) in enumerate(values["tallies"])
        )
    else:
        problem_from_format_3(values, arrays)
    return Problem(**values, cost_function=costs_of)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _narrowed(array: np.ndarray) -> np.ndarray:
    is_whole = array.dtype.kind in "iu"
    return array.astype(np.min_scalar_type(-largest(array) - 1)) if is_whole else array


def encode_batch(batch: RunBatch) -> bytes:
    return b"%s%d\n%s%s" % (_BATCH, len(batch.columns), batch.columns, batch.details)


def decode_runs(body: bytes, details: bool) -> Iterable[Run]:
    header, _, rest = body.partition(b"\n")
    if not header.startswith(_BATCH):
        # Format 1 has a record for each run.
        return [Run(**json.loads(header), _details=rest if details else b"")]
    size = int(header.removeprefix(_BATCH))
    return unpacked(rest[:size], rest[size:] if details else b"")


def settings_document(settings: Settings) -> dict[str, Any]:
    """A user's function is recorded by name; it cannot be stored."""
    document = settings.flat()
    document["per_island"] = [dict(own) for own in settings.per_island]
    for table in (document, *document["per_island"]):
        for name in (name for name in FUNCTION_SETTINGS if callable(table.get(name))):
            table[name] = {"function": name_of(table[name])}
    return json.loads(json.dumps(document, default=lambda number: number.item()))


def distinct_problems(job: Job) -> list[Problem]:
    return list(dict.fromkeys(case.problem for case in job.cases))


def encode_job(job: Job) -> bytes:
    index_of = {problem: index for index, problem in enumerate(distinct_problems(job))}
    cases = [
        {
            "problem": index_of[case.problem],
            "configuration": case.configuration,
            "workers": case.workers,
            "settings": settings_document(case.plan.settings),
        }
        for case in job.cases
    ]
    plain = {"kind": job.kind, "runs": job.runs, "proof_limit": job.proof_limit, "notes": job.notes}
    return json.dumps({**plain, "proving": asdict(job.proving), "cases": cases}).encode()


def decode_job(
    body: bytes,
    problems: list[Problem],
    functions: Functions | None,
    version: int,
    old_checkpoints: Mapping[int, State],
) -> Job:
    """`functions` is None if the job is only to be read. `old_checkpoints` has, for a store of
    format 2, a checkpoint of each case that has any."""
    document = json.loads(body)
    cases: list[Case] = []
    for case in document.pop("cases"):
        problem, settings = problems[case["problem"]], case["settings"]
        for table in (settings, *settings["per_island"]):
            for name in (name for name in FUNCTION_SETTINGS if isinstance(table.get(name), dict)):
                table[name] = _function(name, table[name]["function"], functions)
        if version == 1:
            settings_from_format_1(settings)
        settings_from_format_2(settings, old_checkpoints.get(len(cases)))
        plan = make_plan(problem, make_settings(settings))
        cases.append(Case(problem, plan, case["configuration"], case["workers"]))
    proving = ProofSettings(**document.pop("proving", {}))
    return Job(cases=cases, proving=proving, **document)


def _function(setting: str, name: str, functions: Functions | None) -> Callable[..., Any]:
    """What a store names is never imported: a store may come from anyone."""
    way = f"--{setting} MODULE:FUNCTION, or from Python"
    missing = InputError(
        f"this job used the Python function {quoted(name.rpartition('.')[2])}; pass it again: "
        f"{way}, with islands.resume(folder, {setting}=...)"
    )

    def absent(*arguments: Any) -> None:
        raise missing

    if functions is None:
        absent.__qualname__ = name
        return absent
    given = functions.get(setting, ())
    named = [function for function in given if name_of(function) == name]
    if len(named or given) != 1:
        raise missing
    if not named:
        message = f"the job began with the function {quoted(name)}, not {quoted(name_of(given[0]))}"
        warn(message)
    return (named or given)[0]
