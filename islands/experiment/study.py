"""A study file: instances × configurations × repeats at an equal budget. See docs/studies.md."""

import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from islands.archipelago.config import RunConfig, make_config
from islands.archipelago.settings import SETTINGS, Settings, make_settings, warn_of_unused
from islands.errors import InputError, quoted, suggestion
from islands.experiment.functions import take_objective, with_functions
from islands.experiment.job import Case, Job, Provenance, StudyDesign
from islands.experiment.sharing import with_shared_seeds
from islands.formats.graphs.libraries import is_graph
from islands.formats.instances import load_all
from islands.formats.text.documents import read_toml
from islands.formats.text.files import blaming
from islands.options.checks import NO_LIMIT, SECONDS, Range, check_names
from islands.options.declaration import completed, declared
from islands.options.job import RepeatOptions, RunningOptions, StudyBudget, StudyTarget
from islands.options.problem import MachineOptions
from islands.problem.doubts import checked_ignore, ignoring
from islands.problem.inputs.machines import machine_of
from islands.problem.model import Problem
from islands.problem.rules.objectives import TOTAL
from islands.search.catalogue import algorithm_for
from islands.search.user_functions import module_of, name_of

VERSION = 1
MAX_CONFIGURATIONS = 1000
_KEYS = (
    "format", "title", "instances", "seed", "baseline", "budget", "settings", "grid",
    "configuration", "scaling", "objective", "ignore",
    *declared(RepeatOptions), *declared(StudyTarget), *declared(MachineOptions),
)  # fmt: skip
_STOPPING_RULES = ("generations", "stall", "evaluations", "time_limit")
# A run whose children are all in the cache would never spend its evaluations. More lets a run that
# has nearly converged spend them all, and takes longer over one that cannot.
_GENERATIONS_FOR_AN_EVALUATION = 10
_KIND_NAMES = {dict: "a table", list: "a list", str: "text", int: "a whole number"}


class _Point(NamedTuple):
    name: str
    settings: dict[str, Any]
    factors: dict[str, str]


class _Configurations(NamedTuple):
    settings: dict[str, Settings]  # by name
    factors: dict[str, dict[str, str]]  # for those on a grid, the value of each factor
    objective: str | None  # that their instances are to have
    seeded: set[str]  # those whose settings give a seed


class _FunctionNames:
    """Names that tell a study's functions apart: by their modules where that helps, and else by
    number. A setting's first function of a name has none, so adding another renames nothing."""

    def __init__(self, study: dict[str, Any]) -> None:
        self._namesakes = _namesakes(study)
        self._seen: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)

    def of(self, setting: str, function: Callable[..., Any]) -> str:
        name = name_of(function).rpartition(".")[2]
        if name in self._namesakes:
            name = f"{module_of(function)}:{name}"
        seen = self._seen[setting, name]
        if function not in seen:
            seen.append(function)
        number = seen.index(function) + 1
        return name if number == 1 else f"{name}#{number}"


def read_study(
    source: Path | Mapping[str, Any],
    encoding: str | None = None,
    prepare: Callable[[Problem], Problem] = lambda problem: problem,
    ignore: Iterable[str] = (),
) -> Job:
    """Make the job of a study file, or of a dictionary with the same keys. `prepare` is applied to
    each instance before its runs are planned. `ignore` adds to the file's key of that name."""
    path = source if isinstance(source, Path) else Path("study")
    with blaming(path):
        if isinstance(source, Path):
            study = read_toml(path, encoding, [*_KEYS, *SETTINGS])
        else:
            study = _as_toml_types(source)
        check_names(study, _KEYS, "key")
        if _get(study, "format", int, VERSION) != VERSION:
            raise InputError(f"format is {study['format']}; this release reads format {VERSION}")
        runs = completed(RepeatOptions, study)["runs"]
        configurations = _configurations(study, path.parent)
        design = _design(study, configurations, path.stem)
        compared = _scaled(study, configurations.settings)
        ignore = [*checked_ignore(study.get("ignore")), *checked_ignore(ignore)]
        listed = _get(study, "references", str, "")
        references = path.parent / listed if listed else None
        with ignoring(ignore):
            problems = _problems(study, path.parent, encoding, configurations.objective, references)
        cases = [
            case
            for problem in problems
            for case in _cases(study, prepare(problem), compared, design.budget)
        ]
        cases = with_shared_seeds(cases, configurations.seeded)
        provenance = Provenance(
            machine=study.get("machine"),
            imbalance=study.get("imbalance"),
            ignore=ignore,
            references=os.path.realpath(references) if references else None,
        )
        return Job("study", cases, runs, provenance=provenance, design=design)


def _design(study: dict[str, Any], configurations: _Configurations, title: str) -> StudyDesign:
    names = list(configurations.settings)
    baseline = _get(study, "baseline", str, names[0])
    if baseline not in names:
        raise InputError(
            f"the baseline {quoted(baseline)} is not a configuration{suggestion(baseline, names)}"
        )
    return StudyDesign(
        title=_get(study, "title", str, title),
        baseline=baseline,
        budget=_budget(study, configurations.settings),
        target_gap=completed(StudyTarget, study)["target_gap"],
        scales_islands=bool(_counts(study, "islands")),
        factor_values=configurations.factors,
    )


def _scaled(study: dict[str, Any], configurations: dict[str, Settings]) -> dict[str, Settings]:
    """Apply `[scaling]`, and warn of settings that have no effect even on the most islands."""
    island_counts = _counts(study, "islands")
    if island_counts and _counts(study, "workers"):
        raise InputError("[scaling] must list either workers or islands")
    if island_counts:
        configurations = {
            name: replace(each, simulate_cores=True) for name, each in configurations.items()
        }
    warn_of_unused(
        [
            replace(each, islands=max([each.islands, *island_counts]))
            for each in configurations.values()
        ]
    )
    return configurations


def _cases(
    study: dict[str, Any],
    problem: Problem,
    configurations: dict[str, Settings],
    budget: dict[str, float],
) -> Iterator[Case]:
    island_counts = _counts(study, "islands")
    worker_counts: Sequence[int | None] = _counts(study, "workers") or [None]
    for name, settings in configurations.items():
        with blaming(f"configuration {quoted(name)}"):
            configs = list(_configs(problem, settings, budget, island_counts))
        for config, workers in itertools.product(configs, worker_counts):
            yield Case(problem, config, name, workers)


def _as_toml_types(value: Any) -> Any:
    """Give a dictionary from Python the types that TOML would."""
    if isinstance(value, Mapping):
        return {key: _as_toml_types(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_toml_types(each) for each in value]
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
    if not names or not all(isinstance(n, str | Problem | dict) or is_graph(n) for n in names):
        raise InputError('instances must list files or names, as in instances = ["tap_30_10_1"]')
    machine = machine_of(study.get("machine"), study.get("imbalance"))
    return load_all(names, encoding, machine, references, folder, objective)


def _configurations(study: dict[str, Any], folder: Path) -> _Configurations:
    shared = _get(study, "settings", dict, {})
    if "objective" in study:
        shared = {"objective": study["objective"]} | shared
    seed = Settings(seed=study.get("seed", 0)).seed
    objectives = set()
    names = _FunctionNames(study)
    factors = {}
    seeded = set()
    configurations: dict[str, Settings] = {}
    for number, entry in enumerate(_get(study, "configuration", list, [{}]), 1):
        if not isinstance(entry, dict):
            raise InputError("each configuration must be a [[configuration]] table")
        with blaming(f"configuration {quoted(entry.get('name', number))}"):
            for point in _points(study, entry, names):
                if point.name in configurations:
                    raise InputError(f"the name {quoted(point.name)} is used twice")
                if point.factors:
                    factors[point.name] = point.factors
                if "seed" in shared | point.settings:
                    seeded.add(point.name)
                # A seed of its own keeps the samples independent, as the rank tests assume.
                given = {"seed": seed + len(configurations)} | shared | point.settings
                if "async" in given:
                    given["asynchronous"] = given.pop("async")
                objectives.add(take_objective(given))
                configurations[point.name] = make_settings(with_functions(given, folder))
                if len(configurations) > MAX_CONFIGURATIONS:
                    raise InputError(
                        f"a study may have at most {MAX_CONFIGURATIONS:,} configurations"
                    )
    objective = _one_objective(configurations, objectives)
    return _Configurations(configurations, factors, objective, seeded)


def _points(
    study: dict[str, Any], entry: dict[str, Any], names: _FunctionNames
) -> Iterator[_Point]:
    """Expand a [[configuration]] over its grid. Without a grid, it is one point."""
    check_names(entry, [*SETTINGS, "name", "grid", "async"], "setting")
    own = {key: value for key, value in entry.items() if key not in ("name", "grid")}
    grid = _get(study, "grid", dict, {}) | _get(entry, "grid", dict, {})
    grid = {key: values for key, values in grid.items() if key not in own}
    for key in grid:
        if not _get(grid, key, list, None):
            raise InputError(f"the grid has no values for {key}")
    title = [_get(entry, "name", str, "")] if "name" in entry else _words(own, names)
    for values in itertools.product(*grid.values()):
        varied = dict(zip(grid, values, strict=True))
        words = _words(varied, names)
        factors = dict(word.split("=", 1) for word in words)
        if factors:
            factors = {"configuration": " ".join(title)} | factors
        yield _Point(" ".join(title + words) or "default", own | varied, factors)


def _one_objective(configurations: dict[str, Settings], named: set[str | None]) -> str | None:
    """Check that all configurations minimise the same, and return its name if they gave one."""
    if not configurations:
        raise InputError("the list of configurations is empty")
    first, *others = (settings.objective for settings in configurations.values())
    if any(each != first for each in others) or len({each or TOTAL for each in named}) > 1:
        raise InputError(
            "the configurations have different objectives, so their costs do not compare"
        )
    return next(filter(None, named), None)


def _words(settings: dict[str, Any], names: _FunctionNames) -> list[str]:
    """Write each setting as `key=value`, for the name of a configuration."""

    def named(setting: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: named(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [named(setting, each) for each in value]
        return names.of(setting, value) if callable(value) else value

    return [f"{key}={named(key, value)}" for key, value in settings.items()]


def _namesakes(study: dict[str, Any]) -> set[str]:
    """Find the names that functions of several modules have, and so do not tell them apart."""
    modules = defaultdict(set)
    waiting = [*study.values()]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, list):
            waiting += value
        elif callable(value):
            modules[name_of(value).rpartition(".")[2]].add(module_of(value))
    return {name for name in modules if len(modules[name]) > 1}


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
    ((unit, amount),) = budget.items()
    if unit == "seconds" and _counts(study, "workers"):
        raise InputError(
            "a scaling study of workers needs a budget of offspring: equal work, not equal time"
        )
    choices = (choice for each in configurations.values() for choice in each.algorithms())
    counted = sorted({algorithm_for(choice).counts for choice in choices})
    if unit != "seconds" and len(counted) > 1:
        raise InputError(
            f"{unit} of different algorithms are not equal work: these count "
            f"{' and '.join(counted)}; budget seconds"
        )
    return {unit: _number(unit, amount)}


def _number(key: str, value: Any) -> Any:
    """Check a number of `[budget]` or `[scaling]`, which may not be left open with None."""
    options = SETTINGS | declared(StudyBudget) | declared(RunningOptions)
    return cast(Range, options[key].check).checked(key, value)


def _counts(study: dict[str, Any], key: str) -> list[int]:
    """List the numbers of workers, or of islands, that `[scaling]` compares."""
    scaling = _get(study, "scaling", dict, {})
    check_names(scaling, ("workers", "islands"), "scaling key")
    if "scaling" in study and not any(_get(scaling, each, list, []) for each in scaling):
        raise InputError(
            "[scaling] must list worker counts or island counts, as in workers = [1, 2, 4]"
        )
    return sorted({_number(key, count) for count in scaling.get(key, [])})


def _configs(
    problem: Problem, settings: Settings, budget: dict[str, float], island_counts: list[int]
) -> Iterator[RunConfig]:
    """Configure some runs: as the settings are, or for one island and each of the counts."""
    counts = sorted({1, *island_counts}) if island_counts else [settings.islands]
    for count in counts:
        own = replace(settings, islands=count, per_island=settings.per_island[:count])
        config = _within_budget(problem, own, budget)
        yield config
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
    amount = int(budget.get("evaluations") or budget["offspring"])
    if config.founders > amount:
        raise InputError(f"its first generation of {config.founders:,} is over the budget")
    if "evaluations" in budget:
        generations = min(_GENERATIONS_FOR_AN_EVALUATION * amount, NO_LIMIT)
        return make_config(problem, replace(unlimited, evaluations=amount, generations=generations))
    generations = (amount - config.founders) // config.offspring
    return make_config(problem, replace(unlimited, generations=generations))
