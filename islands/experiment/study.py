"""A study file: instances × configurations × repeats at an equal budget. See docs/studies.md."""

import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from islands.archipelago.config import RunConfig, make_config
from islands.archipelago.settings import SETTING_NAMES, Settings, make_settings, warn_of_unused
from islands.errors import InputError, quoted, suggestion
from islands.experiment.functions import take_objective, with_functions
from islands.experiment.job import Case, Job, Provenance, StudyDesign
from islands.formats.graphs.libraries import is_graph
from islands.formats.instances import load_all
from islands.formats.text.documents import read_toml
from islands.formats.text.files import blaming
from islands.options.checks import NO_LIMIT, SECONDS, check_names, checked
from islands.problem.doubts import checked_ignore, ignoring
from islands.problem.inputs.machines import machine_of
from islands.problem.model import Problem
from islands.problem.rules.objectives import TOTAL
from islands.search.catalogue import algorithm_for
from islands.search.user_functions import module_of, name_of

VERSION = 1
MAX_CONFIGURATIONS = 1000
_KEYS = (
    "format", "title", "instances", "references", "runs", "seed", "baseline", "target_gap",
    "budget", "settings", "grid", "configuration", "scaling", "machine", "imbalance", "objective",
    "ignore",
)  # fmt: skip
_STOPPING_RULES = ("generations", "stall", "evaluations", "time_limit")
# A run whose children are all in the cache would never spend its evaluations. More lets a run that
# has nearly converged spend them all, and takes longer over one that cannot.
_GENERATIONS_FOR_AN_EVALUATION = 10
_KIND_NAMES = {dict: "a table", list: "a list", str: "text", int: "a whole number"}


def read_study(
    source: Path | Mapping[str, Any],
    encoding: str | None = None,
    prepare: Callable[[Problem], Problem] = lambda p: p,
    ignore: Iterable[str] = (),
) -> Job:
    """Make the job of a study file, or of a dictionary with the same keys. `prepare` is applied to
    each instance before its runs are planned. `ignore` adds to the file's key of that name."""
    path = source if isinstance(source, Path) else Path("study")
    with blaming(path):
        study = (
            read_toml(path, encoding, [*_KEYS, *SETTING_NAMES])
            if isinstance(source, Path)
            else _plain(source)
        )
        check_names(study, _KEYS, "key")
        if _get(study, "format", int, VERSION) != VERSION:
            raise InputError(f"format is {study['format']}; this release reads format {VERSION}")
        runs = checked("runs", study.get("runs", 20))
        configurations, levels, objective = _configurations(study, path.parent)
        baseline = _get(study, "baseline", str, next(iter(configurations)))
        if baseline not in configurations:
            raise InputError(
                f"the baseline {quoted(baseline)} is not a configuration"
                + suggestion(baseline, configurations)
            )
        budget = _budget(study, configurations)
        worker_counts = _counts(study, "workers")
        island_counts = _counts(study, "islands")
        if worker_counts and island_counts:
            raise InputError("[scaling] must list either workers or islands")
        if island_counts:
            configurations = {n: replace(s, simulate_cores=True) for n, s in configurations.items()}
        warn_of_unused(
            {
                n: replace(s, islands=max([s.islands, *island_counts]))
                for n, s in configurations.items()
            }
        )
        title = _get(study, "title", str, path.stem)
        target_gap = checked("target_gap", study.get("target_gap", 0))
        design = StudyDesign(title, baseline, budget, target_gap, bool(island_counts), levels)
        ignore = [*checked_ignore(study.get("ignore")), *checked_ignore(ignore)]
        listed = _get(study, "references", str, "")
        references = path.parent / listed if listed else None
        with ignoring(ignore):
            problems = _problems(study, path.parent, encoding, objective, references)
        cases = []
        for problem in map(prepare, problems):
            for name, settings in configurations.items():
                with blaming(f"configuration {quoted(name)}"):
                    configs = list(_configs(problem, settings, budget, island_counts))
                cases += [
                    Case(problem, p, name, n or None) for p in configs for n in worker_counts or [0]
                ]
        provenance = Provenance(study.get("machine"), study.get("imbalance"), ignore)
        provenance.references = os.path.realpath(references) if references else None
        return Job("study", cases, runs, None, provenance, design)


def _plain(value: Any) -> Any:
    """Give a dictionary from Python the types that TOML would."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _get(table: dict[str, Any], key: str, kind: type, default: Any) -> Any:
    value = table.get(key, default)
    if not isinstance(value, kind):
        raise InputError(f"{key} is {quoted(value)}; it must be {_KIND_NAMES[kind]}")
    return value


def _problems(
    study: dict[str, Any],
    folder: Path,
    encoding: str | None,
    objective: str | None,
    references: Path | None,
) -> list[Problem]:
    names = _get(study, "instances", list, [])
    if not names or not all(isinstance(name, str | Problem) or is_graph(name) for name in names):
        raise InputError('instances must list files or names, as in instances = ["tap_30_10_1"]')
    machine = machine_of(study.get("machine"), study.get("imbalance"))
    return load_all(names, encoding, machine, references, folder, objective)


def _configurations(
    study: dict[str, Any], folder: Path
) -> tuple[dict[str, Settings], dict[str, dict[str, str]], str | None]:
    """Return the configurations by name, the levels of those on a grid, and the objective that
    their instances are to have."""
    shared = _get(study, "settings", dict, {})
    seed = checked("seed", study.get("seed", 0))
    shared = {key: study[key] for key in study.keys() & {"objective"}} | shared
    objectives = set()
    namesakes = _namesakes(study)
    levels = {}
    configurations: dict[str, Settings] = {}
    for number, entry in enumerate(_get(study, "configuration", list, [{}]), 1):
        if not isinstance(entry, dict):
            raise InputError("each configuration must be a [[configuration]] table")
        with blaming(f"configuration {quoted(entry.get('name', number))}"):
            check_names(entry, [*SETTING_NAMES, "name", "grid", "async"], "setting")
            own = {key: value for key, value in entry.items() if key not in ("name", "grid")}
            grid = _get(study, "grid", dict, {}) | _get(entry, "grid", dict, {})
            for point in _grid_points({k: v for k, v in grid.items() if k not in own}):
                words = (
                    [_get(entry, "name", str, "")] if "name" in entry else _words(own, namesakes)
                )
                name = " ".join(words + _words(point, namesakes)) or "default"
                if name in configurations:
                    raise InputError(f"the name {quoted(name)} is used twice")
                if point:
                    pairs = (word.split("=", 1) for word in _words(point, namesakes))
                    levels[name] = {"configuration": " ".join(words)} | dict(pairs)
                # A seed of its own keeps the samples independent, as the rank tests assume.
                given = {"seed": seed + len(configurations)} | shared | own | point
                if "async" in given:
                    given["asynchronous"] = given.pop("async")
                objectives.add(take_objective(given))
                configurations[name] = make_settings(with_functions(given, folder))
                if len(configurations) > MAX_CONFIGURATIONS:
                    raise InputError(
                        f"a study may have at most {MAX_CONFIGURATIONS:,} configurations"
                    )
    if not configurations:
        raise InputError("the list of configurations is empty")
    first, *others = (settings.objective for settings in configurations.values())
    if any(each != first for each in others) or len({each or TOTAL for each in objectives}) > 1:
        raise InputError(
            "the configurations have different objectives, so their costs do not compare"
        )
    return configurations, levels, next(filter(None, objectives), None)


def _words(settings: dict[str, Any], namesakes: set[str]) -> list[str]:
    def named(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: named(each) for key, each in value.items()}
        if isinstance(value, list):
            return [named(each) for each in value]
        if not callable(value):
            return value
        name = name_of(value).rpartition(".")[2]
        return f"{module_of(value)}:{name}" if name in namesakes else name

    return [f"{key}={named(value)}" for key, value in settings.items()]


def _namesakes(study: dict[str, Any]) -> set[str]:
    """Find the names that functions of several modules have, and so do not tell them apart."""
    modules = defaultdict(set)
    waiting = [*study.values()]
    while waiting:
        if isinstance(value := waiting.pop(), dict | list):
            waiting += value.values() if isinstance(value, dict) else value
        elif callable(value):
            modules[name_of(value).rpartition(".")[2]].add(module_of(value))
    return {name for name in modules if len(modules[name]) > 1}


def _grid_points(grid: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for key in grid:
        if not _get(grid, key, list, None):
            raise InputError(f"the grid has no values for {key}")
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def _budget(study: dict[str, Any], configurations: dict[str, Settings]) -> dict[str, float]:
    budget = _get(study, "budget", dict, {})
    check_names(budget, ("generations", "offspring", "evaluations", "seconds"), "budget")
    if len(budget) != 1:
        raise InputError(
            "[budget] must give one of generations, offspring, evaluations or seconds, for each run"
        )
    for name, settings in configurations.items():
        for rule in _STOPPING_RULES:
            if getattr(settings, rule) is not None:
                raise InputError(
                    f"{quoted(name)} sets {rule}, but the budget decides when runs stop"
                )
    if "seconds" in budget:
        if _counts(study, "workers"):
            raise InputError(
                "a scaling study of workers needs a budget of offspring: equal work, not equal time"
            )
        return {"seconds": checked("seconds", budget["seconds"])}
    ((unit, amount),) = budget.items()
    choices = (choice for each in configurations.values() for choice in each.algorithms())
    if len(counts := sorted({algorithm_for(choice).counts for choice in choices})) > 1:
        raise InputError(
            f"{unit} of different algorithms are not equal work: these count "
            f"{' and '.join(counts)}; budget seconds"
        )
    if unit == "offspring":
        return {unit: checked(unit, amount)}
    return {unit: getattr(make_settings({unit: amount}), unit)}


def _counts(study: dict[str, Any], key: str) -> list[int]:
    """List the numbers of workers, or of islands, that `[scaling]` compares."""
    scaling = _get(study, "scaling", dict, {})
    check_names(scaling, ("workers", "islands"), "scaling key")
    if "scaling" in study and not any(_get(scaling, each, list, []) for each in scaling):
        raise InputError(
            "[scaling] must list worker counts or island counts, as in workers = [1, 2, 4]"
        )
    if key == "workers":
        return sorted({checked(key, count) for count in scaling.get(key, [])})
    return sorted({Settings(islands=count).islands for count in scaling.get(key, [])})


def _configs(
    problem: Problem, settings: Settings, budget: dict[str, float], island_counts: list[int]
) -> Iterator[RunConfig]:
    """Configure some runs: as the settings are, or for one island and each of the counts."""
    for count in sorted({1, *island_counts}) if island_counts else [settings.islands]:
        own = replace(settings, islands=count, per_island=settings.per_island[:count])
        yield (config := _within_budget(problem, own, budget))
        # Regions share out the time that they are given, and annealing is good only at its end. So
        # how soon they can reach a cost shows only under shorter limits.
        if island_counts and "seconds" in budget and "annealing" in config.regions.methods:
            for halvings in range(1, count.bit_length()):
                seconds = max(budget["seconds"] / 2**halvings, SECONDS.low)
                yield _within_budget(problem, own, {"seconds": seconds})


def _within_budget(problem: Problem, settings: Settings, budget: dict[str, float]) -> RunConfig:
    unlimited = replace(settings, generations=NO_LIMIT, stall=NO_LIMIT)
    if "seconds" in budget:
        return make_config(problem, replace(unlimited, time_limit=budget["seconds"]))
    if "generations" in budget:
        return make_config(problem, replace(unlimited, generations=int(budget["generations"])))
    config = make_config(problem, unlimited)
    amount = int(*budget.values())
    if config.founders > amount:
        raise InputError(f"its first generation of {config.founders:,} is over the budget")
    if "evaluations" in budget:
        generations = min(_GENERATIONS_FOR_AN_EVALUATION * amount, NO_LIMIT)
        return make_config(problem, replace(unlimited, evaluations=amount, generations=generations))
    generations = (amount - config.founders) // config.offspring
    return make_config(problem, replace(unlimited, generations=generations))
