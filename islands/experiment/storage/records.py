"""How jobs, problems and checkpoints become bytes: JSON and NumPy's own format, never pickle."""

import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import cache
from typing import Any

import numpy as np

from islands.archipelago.config import make_config
from islands.archipelago.settings import FUNCTION_SETTINGS, Settings, make_settings
from islands.errors import InputError, quoted
from islands.experiment.functions import Identity, function_with
from islands.experiment.job import Case, Job, ProofSettings, Provenance, StudyDesign
from islands.experiment.runs import Run, RunBatch, unpacked
from islands.problem.model import PROCESSOR_LEVEL, Group, Problem, Reference, Revision, SolveContext
from islands.problem.numbers.fixed_point import largest
from islands.problem.objective import costs_of
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.tallies import Shape, Tally
from islands.search.user_functions import name_of

_ARRAYS = (
    "execution", "pairs", "weights", "table_of", "tables", "demands", "capacities", "forbidden",
    "conflicts", "current", "known_plan", "limited_pairs", "max_distances", "row_of", "varying",
    "varying_demands",
)  # fmt: skip
GROUP_LISTS = ("apart", "together", "apart_in", "together_in", "limited_groups")
_ORIGINAL = "original "
_TALLY_ARRAYS = Tally._fields[2:]
BATCH_MARK = b"batch "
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
    values = _flat_values(problem)
    arrays = {}
    for name in _ARRAYS:
        if (array := values.pop(name)) is not None:
            arrays[name] = _narrowed(array)
    put_tallies(problem.tallies, values, arrays)
    arrays |= {_ORIGINAL + name: array for name, array in values.pop("originals").items()}
    return encode_arrays(values, arrays)


def put_tallies(
    tallies: Sequence[Tally], values: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    values["tallies"] = [(tally.name, tally.shape.value) for tally in tallies]
    for number, tally in enumerate(tallies):
        for part in _TALLY_ARRAYS:
            if (array := getattr(tally, part)) is not None:
                arrays[f"{part} {number}"] = _narrowed(array)


def decode_problem(body: bytes) -> Problem:
    header, narrow_arrays = decode_arrays(body)
    arrays = widened(narrow_arrays)
    values = {name: _as_tuples(value) for name, value in header.items()}
    values |= {name: array for name, array in arrays.items() if name in _ARRAYS}
    if values["reference"]:
        values["reference"] = Reference(*values["reference"])
    values["originals"] = {
        name.removeprefix(_ORIGINAL): array
        for name, array in arrays.items()
        if name.startswith(_ORIGINAL)
    }
    values["tallies"] = tuple(
        Tally(name, Shape(shape), *(arrays.get(f"{part} {number}") for part in _TALLY_ARRAYS))  # type: ignore[arg-type]
        for number, (name, shape) in enumerate(values["tallies"])
    )
    groups = _popped_groups(values)
    revision = _popped_revision(values)
    solving = SolveContext(
        enough=values.pop("enough"),
        threshold=values.pop("level"),
        counts_moves=values.pop("counts_moves"),
        known_plan=values.pop("known_plan", None),
    )
    return Problem(
        **values, groups=groups, revision=revision, solving=solving, cost_function=costs_of
    )


def _flat_values(problem: Problem) -> dict[str, Any]:
    """Name a problem's values as the store does, which has no records within records."""
    values = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    del values["cost_function"], values["groups"], values["revision"], values["solving"]
    values |= {name: getattr(problem, name) for name in GROUP_LISTS}
    revision = problem.revision
    return values | {
        "current": problem.current,
        "move_cost": problem.move_cost,
        "max_moved": revision.max_moved if revision else (),
        "wave_limit": revision.wave_limit if revision else None,
        "gone": revision.gone if revision else (),
        "enough": problem.solving.enough,
        "level": problem.solving.threshold,
        "counts_moves": problem.solving.counts_moves,
        "known_plan": problem.solving.known_plan,
    }


def _popped_groups(values: dict[str, Any]) -> tuple[Group, ...]:
    groups = []
    for kind in ("apart", "together"):
        levels = [(PROCESSOR_LEVEL, values.pop(kind)), *values.pop(f"{kind}_in")]
        for level, lists in levels:
            groups += [Group(kind, tasks, level) for tasks in lists]
    for level, limit, tasks in values.pop("limited_groups"):
        groups.append(Group("apart", tasks, level, limit))
    return tuple(groups)


def _popped_revision(values: dict[str, Any]) -> Revision | None:
    limits = (int(each.values[0]) for each in values["tallies"] if each.name == MOVE_LIMIT.name)
    revision = Revision(
        values.pop("current", None),
        values.pop("move_cost"),
        max_moves=next(limits, None),
        max_moved=values.pop("max_moved"),
        wave_limit=values.pop("wave_limit"),
        gone=values.pop("gone", ()),
    )
    return None if revision.current is None else revision


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _narrowed(array: np.ndarray) -> np.ndarray:
    is_whole = array.dtype.kind in "iu"
    return array.astype(np.min_scalar_type(-largest(array) - 1)) if is_whole else array


def widened(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: array.astype(np.int64) if array.dtype.kind == "i" else array
        for name, array in arrays.items()
    }


def encode_batch(batch: RunBatch) -> bytes:
    return b"%s%d\n%s%s" % (BATCH_MARK, len(batch.columns), batch.columns, batch.details)


def decode_runs(body: bytes, details: bool) -> Iterable[Run]:
    header, _, rest = body.partition(b"\n")
    size = int(header.removeprefix(BATCH_MARK))
    return unpacked(rest[:size], rest[size:] if details else b"")


def settings_document(settings: Settings) -> dict[str, Any]:
    """A user's function is recorded by name; it cannot be stored."""
    document = settings.flat()
    document["per_island"] = [dict(own) for own in settings.per_island]
    for table in (document, *document["per_island"]):
        for name in FUNCTION_SETTINGS:
            if callable(table.get(name)):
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
            "settings": settings_document(case.config.settings),
        }
        for case in job.cases
    ]
    notes = asdict(job.provenance)
    if job.design:
        notes |= asdict(job.design)
        notes["levels"] = notes.pop("factor_values")
    document = {
        "kind": job.kind,
        "runs": job.runs,
        "proof_limit": job.proof_limit,
        "notes": notes,
        "proving": asdict(job.proving),
        "identities": job.identities,
        "cases": cases,
    }
    return json.dumps(document).encode()


def decode_job(body: bytes, problems: list[Problem], functions: Functions | None) -> Job:
    """`functions` is None if the job is only to be read."""
    document = json.loads(body)
    identities = [[Identity(*each) for each in own] for own in document["identities"]]
    named = [
        (setting, table, identity)
        for case, own in zip(document["cases"], identities, strict=True)
        for (setting, table), identity in zip(named_functions(case["settings"]), own, strict=True)
    ]
    for setting, table, identity in named:
        used = [each for name, _, each in named if name == setting]
        table[setting] = _function(setting, identity, used, functions)
    cases = []
    for case in document["cases"]:
        problem = problems[case["problem"]]
        config = make_config(problem, make_settings(case["settings"]))
        cases.append(Case(problem, config, case["configuration"], case["workers"]))
    notes = document["notes"]
    design = None
    if "baseline" in notes:
        design = StudyDesign(**_fields_in(notes, StudyDesign), factor_values=notes["levels"])
    return Job(
        kind=document["kind"],
        cases=cases,
        runs=document["runs"],
        proof_limit=document["proof_limit"],
        provenance=Provenance(**_fields_in(notes, Provenance)),
        design=design,
        proving=ProofSettings(**document["proving"]),
        identities=identities,
    )


def _fields_in(notes: dict[str, Any], record: type) -> dict[str, Any]:
    return {field.name: notes[field.name] for field in fields(record) if field.name in notes}


def named_functions(settings: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """List each stored setting that names a function, with the table that holds it."""
    return [
        (setting, table)
        for table in (settings, *settings["per_island"])
        for setting in FUNCTION_SETTINGS
        if isinstance(table.get(setting), dict)
    ]


def _function(
    setting: str, identity: Identity, used: list[Identity], functions: Functions | None
) -> Callable[..., Any]:
    """Find a stored function among those passed again. `used` has all that the job had for this
    setting. What a store names is never imported: a store may come from anyone."""
    if functions is None:
        return _stand_in(identity)
    names = [quoted(str(each)) for each in dict.fromkeys(used)]
    given = functions.get(setting, ())
    # Functions are passed by setting, so the namesakes of other settings do not count.
    twins = [each for each in dict.fromkeys(used) if each[:2] == identity[:2]]
    function = function_with(identity._replace(twin=twins.index(identity)), given)
    if function is not None and len(set(given)) >= len(names):
        return function
    option = f"--{setting} MODULE:FUNCTION"
    if len(names) > 1:
        request = f"functions {', '.join(names)}; pass them again: {option} for each"
    else:
        request = f"function {names[0]}; pass it again: {option}"
    raise InputError(
        f"this job used the Python {request}, or from Python, "
        f"with islands.resume(folder, {setting}=...)"
    )


@cache  # so that cases with the same function still have that
def _stand_in(identity: Identity) -> Callable[..., Any]:
    def absent(*arguments: Any) -> None:
        raise AssertionError("the job was opened only to be read")

    absent.__qualname__ = identity.name
    return absent
