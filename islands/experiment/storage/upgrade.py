"""Problems, settings and checkpoints of earlier store formats, in today's layout.

Format 1 held both algorithms' fields in every island. The memetic searches of formats 1 and 2 are
no longer here: such a run keeps its population, best, history and migrants, and today's search goes
on from them.
"""

import re
from typing import Any

import numpy as np

from islands.archipelago.config import RunConfig
from islands.experiment.functions import Identity
from islands.problem.model import Problem
from islands.problem.numbers.loads import coarse_resources
from islands.problem.rules.distance_limits import DISTANCE_LIMITS, inseparable_pairs
from islands.problem.rules.move_limit import move_tallies
from islands.problem.rules.prices import price_tallies
from islands.search.algorithm import State
from islands.search.memetic.settings import MemeticSettings
from islands.search.memetic.tuning import Tuning

_RENAMED = {"ports": "migration_status", "log": "arrivals", "posted": "sent_at"}
_SHARED = ("members", "order", "best", "history", "sources", "seen", "flows", "emigrants")
_OPERATORS_OF_3 = ("annealing", "tabu", "fusion", "expansion", "levels", "ruin")
_STATUS = (
    "rng", "generation", "evaluations", "best_score", "improved_at", "seconds_to_best", "fit",
    "ranked", "samples", "next_sample",
)  # fmt: skip


def keeps_its_checkpoints(problem: Problem, header: dict[str, Any], version: int) -> bool:
    """Tell whether a run can go on, since its scores still mean the same. Otherwise it begins
    again. Up to format 2, loads on a tiny capacity were overstated. Up to format 4, a peak whose
    numbers were rounded had other units. A problem first stored in format 3, as its `header` tells,
    had a gene for each task of an inseparable pair."""
    had_more_genes = version < 6 and not header.get("merges_inseparable_pairs")
    if had_more_genes and DISTANCE_LIMITS.is_in(problem) and inseparable_pairs(problem):
        return False
    if version < 3 and coarse_resources(problem):
        return False
    return version >= 5 or problem.objective == "total" or problem.solving.known_plan is None


def drop_retired_values(values: dict[str, Any]) -> None:
    for name in ("workable_imbalance", "merges_inseparable_pairs"):
        values.pop(name, None)


def identities_from_format_4(
    named: list[tuple[str, dict[str, Any]]], case: dict[str, Any], notes: dict[str, Any]
) -> list[tuple[str, str, list[str], int]]:
    """Identify a case's functions, which were stored by name. Its configuration's name may tell
    their modules."""
    identities = []
    for setting, table in named:
        name = table[setting]["function"]
        typed = re.search(rf"\b{setting}=(?:\S*/)?(\S+?)(?:\.py)?:", case["configuration"])
        digests = notes.get("functions", {}).get(name, "").split()
        identities.append((name, typed[1] if typed else "", digests, 0))
    return identities


def identities_from_format_5(cases: list[list[Any]]) -> list[list[Identity]]:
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


def problem_from_format_1(values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Give the loads a column for their one resource, if they had any."""
    values["tasks"], processors = arrays["execution"].shape
    values["load_decimals"] = [values["load_decimals"]] * ("demands" in arrays)
    for name, count in (("demands", values["tasks"]), ("capacities", processors)):
        arrays[name] = arrays[name][:, None] if name in arrays else np.zeros((count, 0), np.int64)


def problem_from_format_3(values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Turn the prices and the limit on moves into tallies. Before format 3, each task also had a
    row of its own, unless none had costs or forbidden placements."""
    has_rows = len(values["execution"]) > 1 or "forbidden" in values
    values.setdefault("row_of", np.arange(values["tasks"]) * has_rows)
    limit = values.pop("max_moves", None)
    processors = values["execution"].shape[1]
    values["tallies"] = (
        *price_tallies(arrays.get("prices", np.zeros(0)), values["tasks"]),
        *move_tallies(values.get("current"), limit, processors),
    )
    if "prices" in values["originals"]:
        values["originals"]["charges"] = values["originals"].pop("prices")


def settings_from_format_1(settings: dict[str, Any]) -> None:
    """Keep the ten members that were then the memetic search's default."""
    if settings["algorithm"] == "memetic" and settings["population"] is None:
        settings["population"] = 10


def settings_from_format_2(settings: dict[str, Any], checkpoint: State | None) -> None:
    """A memetic run keeps the population that it began with, whatever today's default is."""
    if checkpoint and settings["algorithm"] == "memetic" and settings["population"] is None:
        settings["population"] = checkpoint["members"].shape[1]


def settings_from_format_4(settings: dict[str, Any]) -> None:
    """Drop the tuned numbers that have become constants. Raise one that was accepted, and made some
    searches endless."""
    known = {part: numbers._fields for part, numbers in Tuning()._asdict().items()}
    for part, numbers in (settings.get("tuning") or {}).items():
        for name in numbers.keys() - known.get(part, ()):
            del numbers[name]
    if (multilevel := (settings.get("tuning") or {}).get("multilevel", {})).get("branches") == 1:
        multilevel["branches"] = 2


def state_from_format_3(old: State, config: RunConfig) -> State:
    """Name each operator's records, which stood in the order of their island's operators."""
    state = dict(old)
    for kind in {"search.efforts", "search.fresh_scores"} & old.keys():
        records = state.pop(kind)
        for k, row in enumerate(records):
            island = config.island(k)
            assert isinstance(island, MemeticSettings)
            names = (each.name for each in island.operators if each.name in _OPERATORS_OF_3)
            for name, record in zip(names, row, strict=False):
                state.setdefault(f"{kind}.{name}", records[:, -1].copy())[k] = record
    return state


def state_from_format_2(old: State) -> State:
    """Drop the counts of each operator's children, which have no use today. Nor have its penalties
    for overload, since a large group now counts as a resource: without a temperature, both are
    learnt again."""
    state = {name: old[name] for name in old.keys() - {"search.records", "search.penalties"}}
    if "search.penalties" in old:
        state["search.status"] = old["search.status"].copy()
        state["search.status"]["hot"] = 0
    return state


def state_from_format_1(old: State, algorithm: object, resources: int) -> State:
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


def _fields(records: np.ndarray, *names: str) -> np.ndarray:
    return records[list(names)].astype([(name, records.dtype[name]) for name in names])
