"""How a stored job compares with the one that is asked for: the same, or a part of it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from islands.archipelago.config import make_config
from islands.archipelago.settings import CALLING_SETTINGS
from islands.errors import InputError, quoted, warn
from islands.experiment.job import Case, Job, JobResults
from islands.experiment.sharing import first_equals
from islands.experiment.storage.records import settings_document
from islands.problem.model import Problem, Reference

_ADVICE = "restore it, give it a new name, or start a new folder"


def kept_cases(stored: Job, begun: Collection[int], wanted: Job) -> dict[int, int]:
    """Map each case that has `begun` to its index in the wanted study, if its runs are those that
    this study would make. Refuse if the user has changed or removed it."""
    _check_design(stored, wanted, has_begun=bool(begun))
    index_of = {_key(wanted, case): index for index, case in enumerate(wanted.cases)}
    old_seeds = _study_seeds(stored)
    new_seeds = _study_seeds(wanted)
    kept = {}
    moved = {}
    for index in sorted(begun):
        old = stored.cases[index]
        key = _key(stored, old)
        if key not in index_of:
            raise InputError(
                f"{_missing(old, wanted)}; extending only adds, so keep it in the study"
            )
        new = wanted.cases[index_of[key]]
        name = old.configuration
        if difference := difference_between(old.problem, new.problem):
            raise InputError(f"{difference}; restore that, or start a new folder")
        changes = _changes(old, new, ignores_seed=old_seeds[index] == new_seeds[index_of[key]])
        if changes := changes or _renamed_functions(stored, index, wanted, index_of[key]):
            what = "; ".join(changes.values())
            raise InputError(f"the configuration {quoted(name)} has changed ({what}); {_ADVICE}")
        if old.config.settings.seed == new.config.settings.seed:
            kept[index] = index_of[key]
        else:
            moved[name] = quoted(name)
    if moved:
        warn(
            f"a configuration's seed follows its place in the study, so the runs of "
            f"{', '.join(moved.values())} are made again; add new configurations last to keep them"
        )
    return kept


def with_stored_seeds(stored: Job, begun: Collection[int], wanted: Job) -> Job:
    """Let a case that has begun under the seed of its own place keep that, and so its runs, even if
    it cannot differ from an earlier one."""
    seed_of = {_key(stored, stored.cases[n]): stored.cases[n].config.settings.seed for n in begun}
    positions = _positions(wanted)
    cases = list(wanted.cases)
    for index, study_seed in enumerate(_study_seeds(wanted)):
        case = cases[index]
        own = study_seed + positions[case.configuration]
        if own != case.config.settings.seed and own == seed_of.get(_key(wanted, case)):
            settings = replace(case.config.settings, seed=own)
            cases[index] = case._replace(config=make_config(case.problem, settings))
    return replace(wanted, cases=cases)


def _study_seeds(job: Job) -> list[int]:
    """For each case, give the study's seed from which its own would follow."""
    positions = _positions(job)
    firsts = (job.cases[index] for index in first_equals(job))
    return [case.config.settings.seed - positions[case.configuration] for case in firsts]


def _check_design(stored: Job, wanted: Job, *, has_begun: bool) -> None:
    if stored.design is None or wanted.design is None:
        raise InputError(f"holds the results of `{stored.kind}`, and not of a study")
    if not has_begun:
        return
    if stored.design.budget != wanted.design.budget:
        ((unit, amount),) = stored.design.budget.items()
        raise InputError(f"the budget has changed from {amount:,} {unit}; {_ADVICE}")
    if wanted.runs < stored.runs:
        raise InputError(f"runs is {wanted.runs}, but the study already has {stored.runs}")
    if stored.cases[0].workers and wanted.runs != stored.runs:
        raise InputError("a scaling study of workers cannot be extended with more runs")


def with_kept_cases(
    stored: Job, results: JobResults, wanted: Job, kept: Mapping[int, int]
) -> tuple[Job, JobResults]:
    """Return the stored job with the wanted one's functions, and the results that it keeps."""
    cases = list(stored.cases)
    own = JobResults.empty(stored)
    for old, new in kept.items():
        cases[old] = wanted.cases[new]
        own.runs[old] = results.runs[old]
    own.checkpoints = {key: each for key, each in results.checkpoints.items() if key[0] in kept}
    own.unfinished = {key: each for key, each in results.unfinished.items() if key[0] in kept}
    return replace(stored, cases=cases), own


def resumed_as(stored: Job, wanted: Job) -> Job:
    """Return the stored job with the wanted one's functions and ways to call them, or refuse if
    they differ in anything else."""
    if difference := next(_differences(stored, wanted), None):
        raise InputError(f"holds another job ({difference}); repeat that, or choose another folder")
    cases = []
    for old, new in zip(stored.cases, wanted.cases, strict=True):
        # Stored cases that cannot differ may each have a seed, and runs, of their own.
        settings = replace(new.config.settings, seed=old.config.settings.seed)
        cases.append(old._replace(config=make_config(old.problem, settings)))
    return replace(stored, cases=cases)


def _differences(stored: Job, wanted: Job) -> Iterator[str]:
    before = _outline(stored)
    for name, new in _outline(wanted).items():
        old = before[name]
        if old == new:
            continue
        if isinstance(old, list):
            old, new = next(pair for pair in zip_longest(old, new) if pair[0] != pair[1])
        yield f"{name} was {quoted(old)}, and is {quoted(new)}"
    old_seeds = _study_seeds(stored)
    new_seeds = _study_seeds(wanted)
    for index, (old, new) in enumerate(zip(stored.cases, wanted.cases, strict=True)):
        if difference := difference_between(old.problem, new.problem):
            yield difference
        yield from _changes(old, new, ignores_seed=old_seeds[index] == new_seeds[index]).values()
        yield from _renamed_functions(stored, index, wanted, index).values()


def difference_between(old: Problem, new: Problem) -> str | None:
    """Say the first thing that differs between a stored problem and the one that is read now."""
    if old.fingerprint != new.fingerprint:
        return f"the data, rules or objective of {quoted(new.name)} have changed"
    return renaming_between(old, new) or difference_in_reference(old, new.reference)


def renaming_between(old: Problem, new: Problem) -> str | None:
    """A fingerprint has no names, but a plan is only as good as the names in it."""
    names_now = _names_in(new)
    for kind, names in _names_in(old).items():
        for number, (before, now) in enumerate(zip_longest(names, names_now.get(kind, ())), 1):
            if before != now:
                where = f"{kind} {number} of {quoted(old.name)}"
                return f"{where} was called {quoted(before)}, and is {quoted(now)}"
    return None


def difference_in_reference(old: Problem, reference: Reference | None) -> str | None:
    before = _reference_text(old.reference)
    now = _reference_text(reference)
    if before == now:
        return None
    return f"the reference of {quoted(old.name)} was {before}, and is {now}"


def _names_in(problem: Problem) -> dict[str, tuple[str, ...]]:
    return {
        "task": problem.task_labels,
        "processor": problem.processor_labels,
        "resource": problem.resource_labels,
    }


def _reference_text(reference: Reference | None) -> str:
    if reference is None or reference.cost is None:
        return "unknown"
    cost = str(int(reference.cost) if reference.cost % 1 == 0 else reference.cost)
    return f"the optimum {cost}" if reference.proven else cost


def _outline(job: Job) -> dict[str, Any]:
    return {
        "the command": job.kind,
        "an instance": [case.problem.name for case in job.cases],
        "a configuration": [case.configuration for case in job.cases],
        "a count of workers": [case.workers for case in job.cases],
        "runs": job.runs,
        "prove": job.proof_limit is not None,
        "method": job.proving.method,
        "gap": job.proving.gap,
        "allow_stops": not job.proving.orders_moves,
        "the time for a proof": job.proof_limit,
        "baseline": job.design and job.design.baseline,
        "target_gap": job.design and job.design.target_gap,
    }


def _key(job: Job, case: Case) -> tuple[Any, ...]:
    settings = case.config.settings
    scales_islands = job.design and job.design.scales_islands
    scale = (settings.islands, settings.time_limit) if scales_islands else None
    return case.problem.name, case.problem.fingerprint, case.configuration, case.workers, scale


def _positions(job: Job) -> dict[str, int]:
    names = dict.fromkeys(case.configuration for case in job.cases)
    return {name: position for position, name in enumerate(names)}


def _missing(case: Case, wanted: Job) -> str:
    problem = case.problem
    fingerprints = {c.problem.fingerprint for c in wanted.cases if c.problem.name == problem.name}
    if problem.fingerprint not in fingerprints:
        return f"the instance {quoted(problem.name)} {'has changed' if fingerprints else 'is gone'}"
    if case.configuration not in _positions(wanted):
        return f"the configuration {quoted(case.configuration)} is gone"
    return "a count in [scaling] is gone"


def _changes(old: Case, new: Case, *, ignores_seed: bool) -> dict[str, str]:
    ignored = (*CALLING_SETTINGS, "seed") if ignores_seed else CALLING_SETTINGS
    before = settings_document(old.config.settings)
    now = settings_document(new.config.settings)
    changes = {
        name: f"{name} was {quoted(before[name])}, and is {quoted(now[name])}"
        for name in now
        if before[name] != now[name] and name not in ignored
    }
    # Defaults that follow from another change say nothing more about it.
    for name in ("interval", "generations"):
        if len(changes) > 1:
            changes.pop(name, None)
    return changes


def _renamed_functions(stored: Job, old: int, wanted: Job, new: int) -> dict[str, str]:
    """Compare the modules of the functions of two cases that have the same settings. A stored
    module that is not known matches any."""
    for before, now in zip(stored.identities[old], wanted.identities[new], strict=True):
        if before.module not in ("", now.module):
            return {"function": f"the function {quoted(str(before))} is now {quoted(str(now))}"}
    return {}
