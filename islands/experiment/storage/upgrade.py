"""Converts the records of a store of format 1 to 5 to today's. No other module knows those formats.

Earlier releases converted only some of a store's records when they went on with it. So problems
and runs are recognised by their own layout, whatever the store's version.

The memetic searches of formats 1 and 2 are no longer here: such a run keeps its population, best,
history and migrants, and today's search goes on from them.
"""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from islands.archipelago.config import RunConfig
from islands.experiment.functions import Identity
from islands.experiment.job import Case
from islands.experiment.runs import (
    DETAILS_MARK,
    TABLES,
    UNCOUNTED,
    Run,
    pack_details,
    packed,
    with_findings,
)
from islands.experiment.storage import records
from islands.experiment.storage.database import Key
from islands.problem.model import Problem
from islands.problem.numbers.loads import coarse_resources
from islands.problem.rules.distance_limits import DISTANCE_LIMITS, inseparable_pairs
from islands.problem.rules.move_limit import move_tallies
from islands.problem.rules.prices import price_tallies
from islands.search.algorithm import State
from islands.search.memetic.settings import MemeticSettings
from islands.search.memetic.tuning import Tuning
from islands.search.population.arrays import SAMPLE

Document = dict[str, Any]

_LATER_PROBLEM_VALUES: Document = dict.fromkeys(records.GROUP_LISTS, ()) | {
    "move_cost": None,
    "max_moved": (),
    "wave_limit": None,
    "enough": None,
    "level": None,
    "counts_moves": False,
}
_TABLES_OF_3 = TABLES | {"history": np.dtype(TABLES["history"].descr[:-1])}
_RENAMED = {"ports": "migration_status", "log": "arrivals", "posted": "sent_at"}
_SHARED = ("members", "order", "best", "history", "sources", "seen", "flows", "emigrants")
_OPERATORS_OF_3 = ("annealing", "tabu", "fusion", "expansion", "levels", "ruin")
_STATUS = (
    "rng", "generation", "evaluations", "best_score", "improved_at", "seconds_to_best", "fit",
    "ranked", "samples", "next_sample",
)  # fmt: skip


def converted(stored: dict[Key, bytes], version: int) -> dict[Key, bytes]:
    """Return a store's records in today's format, without the checkpoints that cannot go on."""
    result = dict(stored)
    problems = []
    goes_on = {}
    for key in _keys_of("problem", stored):
        header, arrays = records.decode_arrays(stored[key])
        problem = _problem(header, arrays)
        problems.append(problem)
        goes_on[problem] = keeps_its_checkpoints(problem, header, version)
        result[key] = records.encode_problem(problem)

    document = _job_document(stored, version)
    cases = records.decode_job(json.dumps(document).encode(), problems, functions=None).cases
    begun: list[set[int]] = [set() for _ in cases]
    for key in _keys_of("run", stored):
        runs = _runs(stored[key], cases[key.item].config)
        result[key] = records.encode_batch(packed(runs))
        begun[key.item].update(run.number for run in runs)
    for key in _keys_of("checkpoint", stored):
        if goes_on[cases[key.item].problem]:
            result[key] = _checkpoint(stored[key], cases[key.item], version)
            begun[key.item].add(key.number)
        else:
            del result[key]
    for key in _keys_of("proof checkpoint", stored):
        # Format 2 does not say which parts its bounds are for, and today's may be others.
        names_its_parts = "parts" in records.decode_arrays(stored[key])[1]
        if not (names_its_parts and goes_on[cases[key.item].problem]):
            del result[key]

    if version < 3:
        document["notes"]["earlier_search"] = [
            sorted(numbers) if case.config.settings.algorithm == "memetic" else []
            for case, numbers in zip(cases, begun, strict=True)
        ]
    result[Key("job")] = json.dumps(document).encode()
    return result


def _keys_of(kind: str, stored: dict[Key, bytes]) -> list[Key]:
    return sorted(key for key in stored if key.kind == kind)


def keeps_its_checkpoints(problem: Problem, header: Document, version: int) -> bool:
    """Tell whether a run can go on, since its scores still mean the same. Otherwise it begins
    again. Up to format 2, loads on a tiny capacity were overstated. Up to format 4, a peak whose
    numbers were rounded had other units. A problem first stored in format 3, as its `header` tells,
    had a gene for each task of an inseparable pair."""
    had_more_genes = not header.get("merges_inseparable_pairs")
    if had_more_genes and DISTANCE_LIMITS.is_in(problem) and inseparable_pairs(problem):
        return False
    if version < 3 and coarse_resources(problem):
        return False
    return version >= 5 or problem.objective == "total" or problem.solving.known_plan is None


def _problem(header: Document, stored: dict[str, np.ndarray]) -> Problem:
    values = _LATER_PROBLEM_VALUES | header
    arrays = records.widened(stored)
    for retired in ("workable_imbalance", "merges_inseparable_pairs"):
        values.pop(retired, None)
    if "tasks" not in values:
        _problem_from_format_1(values, arrays)
    if "tallies" not in values:
        _problem_from_format_3(values, arrays)
    return records.decode_problem(records.encode_arrays(values, arrays))


def _problem_from_format_1(values: Document, arrays: dict[str, np.ndarray]) -> None:
    """Give the loads a column for their one resource, if they had any."""
    tasks, processors = arrays["execution"].shape
    values["tasks"] = tasks
    values["load_decimals"] = [values["load_decimals"]] if "demands" in arrays else []
    for name, count in (("demands", tasks), ("capacities", processors)):
        arrays[name] = arrays[name][:, None] if name in arrays else np.zeros((count, 0), np.int64)


def _problem_from_format_3(values: Document, arrays: dict[str, np.ndarray]) -> None:
    """Turn the prices and the limit on moves into tallies. Before format 3, each task also had a
    row of its own, unless none had costs or forbidden placements."""
    tasks = values["tasks"]
    rows, processors = arrays["execution"].shape
    has_rows = rows > 1 or "forbidden" in arrays
    arrays.setdefault("row_of", np.arange(tasks) if has_rows else np.zeros(tasks, np.int64))
    tallies = (
        *price_tallies(arrays.pop("prices", np.zeros(0)), tasks),
        *move_tallies(arrays.get("current"), values.pop("max_moves", None), processors),
    )
    records.put_tallies(tallies, values, arrays)
    if "original prices" in arrays:
        arrays["original charges"] = arrays.pop("original prices")


def _job_document(stored: dict[Key, bytes], version: int) -> Document:
    document = json.loads(stored[Key("job")])
    document.setdefault("proving", {})
    notes = document["notes"]
    notes["sources"] = notes.get("sources") or {}
    if "baseline" in notes:
        notes.setdefault("levels", {})
    cases = document["cases"]
    if version < 5:
        digests = notes.pop("functions", {})
        document["identities"] = [_identities_from_format_4(case, digests) for case in cases]
    document["identities"] = _identities_from_format_5(document["identities"])
    checkpoints = {key.item: stored[key] for key in _keys_of("checkpoint", stored)}
    for index, case in enumerate(cases):
        settings = case["settings"]
        settings_from_format_4(settings)
        # A memetic run keeps the population that it began with, whatever today's default is.
        if settings["algorithm"] == "memetic" and settings["population"] is None:
            if version == 1:
                settings["population"] = 10
            elif version == 2 and index in checkpoints:
                _, state = records.decode_arrays(checkpoints[index])
                settings["population"] = state["members"].shape[1]
    return document


def _identities_from_format_4(
    case: Document, digests: dict[str, str]
) -> list[tuple[str, str, list[str], int]]:
    """Identify a case's functions, which were stored by name, as format 5 does. Its
    configuration's name may tell their modules."""
    identities = []
    for setting, table in records.named_functions(case["settings"]):
        name = table[setting]["function"]
        typed = re.search(rf"\b{setting}=(?:\S*/)?(\S+?)(?:\.py)?:", case["configuration"])
        module = typed[1] if typed else ""
        identities.append((name, module, digests.get(name, "").split(), 0))
    return identities


def _identities_from_format_5(cases: list[list[Any]]) -> list[list[Identity]]:
    """Count as twins the functions that digests of their code told apart."""
    twins: dict[tuple[str, str], list[Any]] = {}
    identities: list[list[Identity]] = []
    for stored in cases:
        identities.append([])
        for name, module, digests, twin in stored:
            known = twins.setdefault((name, module), [])
            if (digests, twin) not in known:
                known.append((digests, twin))
            identities[-1].append(Identity(name, module, known.index((digests, twin))))
    return identities


def settings_from_format_4(settings: Document) -> None:
    """Drop the tuned numbers that have become constants. Raise one that was accepted, and made some
    searches endless."""
    known = {part: numbers._fields for part, numbers in Tuning()._asdict().items()}
    tuning = settings.get("tuning") or {}
    for part, numbers in tuning.items():
        for name in numbers.keys() - known.get(part, ()):
            del numbers[name]
    if tuning.get("multilevel", {}).get("branches") == 1:
        tuning["multilevel"]["branches"] = 2


def _runs(body: bytes, config: RunConfig) -> list[Run]:
    if body.startswith(records.BATCH_MARK):
        runs = list(records.decode_runs(body, details=True))
    else:  # format 1 has a record for each run
        header, _, details = body.partition(b"\n")
        runs = [Run(**json.loads(header), _details=details)]
    return [with_findings(_with_todays_details(run), config) for run in runs]


def _with_todays_details(run: Run) -> Run:
    """Up to format 3, details had no mark, and a history had no evaluations."""
    if not run._details or run._details.startswith(DETAILS_MARK):
        return run
    counts = np.frombuffer(run._details, "<i8", len(_TABLES_OF_3))
    offset = counts.nbytes
    tables = {}
    for (name, layout), count in zip(_TABLES_OF_3.items(), counts.tolist(), strict=True):
        tables[name] = np.frombuffer(run._details, layout, count, offset)
        offset += tables[name].nbytes
    tables["history"] = _with_evaluations(tables["history"], TABLES["history"])
    return replace(run, _details=pack_details(tables))


def _with_evaluations(history: np.ndarray, layout: np.dtype) -> np.ndarray:
    wider = np.empty(history.shape, layout)
    wider[list(history.dtype.names or ())] = history
    wider["evaluations"] = UNCOUNTED
    return wider


def _checkpoint(body: bytes, case: Case, version: int) -> bytes:
    header, state = records.decode_arrays(body)
    settings = case.config.settings
    if version == 1:
        state = _state_from_format_1(state, settings.algorithm, case.problem.resources)
    elif version == 2:
        state = _state_from_format_2(state)
    elif version == 3:
        state = _state_from_format_3(state, case.config)
    if version < 4:
        state["history"] = _with_evaluations(state["history"], SAMPLE)
    if "clocks" not in state:
        # Up to format 3, islands had no clocks of their own: give each an equal share of the time.
        seconds = state["history"]["seconds"].max()
        state["clocks"] = np.full(settings.islands, seconds / settings.islands)
    return records.encode_arrays(header, state)


def _state_from_format_3(old: State, config: RunConfig) -> State:
    """Name each operator's records, which stood in the order of their island's operators."""
    state = dict(old)
    for kind in {"search.efforts", "search.fresh_scores"} & old.keys():
        rows = state.pop(kind)
        for k, row in enumerate(rows):
            island = config.island(k)
            assert isinstance(island, MemeticSettings)
            names = (each.name for each in island.operators if each.name in _OPERATORS_OF_3)
            for name, record in zip(names, row, strict=False):
                state.setdefault(f"{kind}.{name}", rows[:, -1].copy())[k] = record
    return state


def _state_from_format_2(old: State) -> State:
    """Drop the counts of each operator's children, which have no use today, and the penalties for
    overload, since a large group now counts as a resource. With no temperature, the search learns
    both it and the penalties again."""
    state = {name: old[name] for name in old.keys() - {"search.records", "search.penalties"}}
    if "search.penalties" in old:
        state["search.status"] = old["search.status"].copy()
        state["search.status"]["hot"] = 0
    return state


def _state_from_format_1(old: State, algorithm: object, resources: int) -> State:
    """Format 1 held both algorithms' fields in every island."""
    status = old["status"]
    state = {name: old[name] for name in _SHARED} | {new: old[was] for was, new in _RENAMED.items()}
    state["status"] = _fields(status, *_STATUS)
    if algorithm != "paper":
        return state
    own = {name: old[name] for name in ("where", "move_costs", "cache", "uses")} | {
        "loads": np.repeat(old["loads"][:, None], resources, axis=1),
        "totals": _fields(status, "cost", "overload"),
        "cache_status": _fields(status, "cached", "occupied", "time", "horizon"),
        "reference": old["child"],
    }
    return state | {f"search.{name}": array for name, array in own.items()}


def _fields(table: np.ndarray, *names: str) -> np.ndarray:
    return table[list(names)].astype([(name, table.dtype[name]) for name in names])
