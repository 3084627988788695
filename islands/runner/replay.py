"""Judges whether a stored job's functions still do what they did, by what they do.

No look at their code would see an array, an attribute or a file that has changed. So the first
generations of a stored run are made again, and its answer is costed again. A function whose
comments, or whose crash, were mended passes. A skipped plan may have failed by chance, so where
there is one, a run that differs shows nothing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import make_config
from islands.archipelago.settings import CALLING_SETTINGS, Settings
from islands.errors import InputError, quoted
from islands.experiment.job import Case, Incumbent, Job, JobResults
from islands.experiment.recorder import Recorder
from islands.experiment.runs import Run, table_of
from islands.options.checks import NO_LIMIT
from islands.problem.numbers.fixed_point import Number
from islands.runner.execution import WorkerPool, do_runs
from islands.search.user_functions import name_of
from islands.version import __version__

# What the replayed generations of all cases took, unless the fewest take longer. More finds a
# change that acts only late in a run, and delays the job.
_SECONDS = 2.0
# Enough for an operator or an algorithm to show, and for a policy or regions, in intervals.
_FEWEST_GENERATIONS = 3
_FEWEST_INTERVALS = 2
# Noise of few values often gives the same result twice. A replay costs many plans, so few will do.
_CALLS_TO_SHOW_NOISE = 20
_REPLAYS_TO_SHOW_NOISE = 4
_COMPARED = ("best", "mean", "diversity")


class Answer(NamedTuple):
    cost: Number
    number: int  # of its run
    assignment: list[int]


class Opening(NamedTuple):
    """The first generations of a stored run."""

    case: Case  # whose runs end there
    number: int
    samples: np.ndarray
    has_failures: bool


def check_functions(job: Job, results: JobResults, workers: WorkerPool) -> None:
    """Refuse the job's functions unless they give what is stored, or, where nothing can show
    that, have the stored names."""
    begun = [
        index
        for index, case in enumerate(job.cases)
        if case.config.settings.functions() and _numbers_begun(results, index)
    ]
    steady = [
        index for index in begun if not any(run.noisy for run in results.runs[index].values())
    ]
    _check_answers(job, results, steady, workers)
    openings = {
        index: _opening(job, results, index, _SECONDS / len(steady))
        for index in steady
        if _can_be_replayed(job, job.cases[index])
    }
    confirmed = _confirmed(openings, workers)
    for index in begun:
        if index not in confirmed:
            _check_names(job, index)


def _numbers_begun(results: JobResults, index: int) -> list[int]:
    paused = [number for case, number in results.checkpoints if case == index]
    return [*results.runs[index], *paused]


def _can_be_replayed(job: Job, case: Case) -> bool:
    """Regions, and the memetic search, adapt to a time limit. The latter also changes between
    releases."""
    settings = case.config.settings
    if settings.asynchronous and settings.objective:  # only its founders are sure to repeat
        return settings.functions() == [settings.objective]
    if "memetic" not in settings.algorithms():
        return not (settings.time_limit and case.config.regions.methods)
    is_same_release = job.provenance.versions["islands"] == __version__
    return is_same_release and not settings.time_limit and not case.config.regions.methods


def _check_answers(job: Job, results: JobResults, indexes: list[int], workers: WorkerPool) -> None:
    """Cost the best plan of each case again. A change may concern only good plans, which the
    first generations do not reach."""
    answers = []
    cases = []
    for index in indexes:
        case = job.cases[index]
        if case.config.settings.objective and (answer := _best_answer(results, index)):
            answers.append(answer)
            cases.append(_costing(case, answer.assignment))
    for case, answer, again in zip(cases, answers, _runs_of(cases, 0, workers), strict=True):
        if not _are_close(again.cost, answer.cost) and _repeats(case, again, workers):
            now = "infinity" if again.cost is None else f"{again.cost:.10g}"
            what = f"the answer of run {answer.number + 1} cost {answer.cost:.10g}"
            raise _changed(case, f"{what}, and now costs {now}")


def _best_answer(results: JobResults, index: int) -> Answer | None:
    """Take that of an unfinished run only if no run is finished."""
    unfinished = {n: best for (case, n), best in results.unfinished.items() if case == index}
    found: Mapping[int, Run | Incumbent] = results.runs[index] or unfinished
    answers = [
        Answer(each.cost, number, each.assignment)
        for number, each in found.items()
        if each.cost is not None and each.assignment is not None
    ]
    return min(answers, default=None)


def _are_close(cost: Number | None, other: Number | None) -> bool:
    if cost is None or other is None:
        return cost == other
    return math.isclose(cost, other)


def _repeats(case: Case, run: Run, workers: WorkerPool) -> bool:
    """Tell whether a case that costs one plan keeps giving the cost of this run."""
    runs = (_runs_of([case], 0, workers)[0] for _ in range(_CALLS_TO_SHOW_NOISE))
    return all(_are_close(each.cost, run.cost) for each in runs)


def _costing(case: Case, plan: list[int]) -> Case:
    """Make a case whose run only costs this plan."""
    stored = case.config.settings
    settings = Settings(
        objective=stored.objective,
        **{name: getattr(stored, name) for name in CALLING_SETTINGS},
        population=2,
        elite=1,
        start=[plan, plan],
        generations=0,
    )
    return Case(case.problem, make_config(case.problem, settings), case.configuration)


def _opening(job: Job, results: JobResults, index: int, seconds: float) -> Opening:
    # This loads the compiler, which a job without functions does only while its workers start.
    from islands.runner.collection import details_of

    case = job.cases[index]
    number = min(_numbers_begun(results, index))
    if number in results.runs[index]:
        run = results.runs[index][number]
        samples = table_of(run, "history")
        has_failures = run.failures > 0
    else:
        state = results.checkpoints[index, number].state
        samples = details_of(case.form.problem, case.config, state)["history"]
        has_failures = bool(np.any(state.get("failures", 0)))
    last = _last_generation(case, samples, seconds)
    generations = min(last + 1, case.config.generations)
    config = replace(case.config, generations=generations, time_limit=math.inf)
    is_kept = (samples["generation"] >= 0) & (samples["generation"] <= last)
    shortened = case._replace(config=config, workers=None)
    return Opening(shortened, number, samples[is_kept], has_failures)


def _last_generation(case: Case, samples: np.ndarray, seconds: float) -> int:
    """Choose the sample up to which to replay: as far as the time goes, and at least until each
    function has had an effect."""
    config = case.config
    settings = config.settings
    generations = samples["generation"]
    fewest = int(generations[~np.isnan(samples["best"])].min(initial=NO_LIMIT))
    if not settings.objective:
        fewest = 0
    if settings.functions() != [settings.objective]:
        fewest = max(fewest, _FEWEST_GENERATIONS)
    has_policy = callable(settings.emigrants) or callable(settings.replace)
    if has_policy or settings.steer or config.regions.methods:
        fewest = max(fewest, _FEWEST_INTERVALS * (settings.interval or 0) * (settings.delay + 1))
    # A run's seconds are those of all its workers at once, and here it may have only one.
    is_quick = samples["seconds"] * settings.islands <= seconds
    last = max(
        generations[is_quick].max(initial=0),
        generations[generations >= fewest].min(initial=generations.max(initial=0)),
    )
    if config.is_asynchronous:
        last = min(last, config.interval - 1)  # what arrives later depends on timing
    if settings.asynchronous and settings.objective:
        last = 0
    return int(last)


def _confirmed(openings: dict[int, Opening], workers: WorkerPool) -> set[int]:
    """Return the cases whose opening comes out as stored, and refuse one that is now another."""
    confirmed = set()
    for number in {opening.number for opening in openings.values()}:
        indexes = [index for index in openings if openings[index].number == number]
        replays = _runs_of([openings[index].case for index in indexes], number, workers)
        for index, replay in zip(indexes, replays, strict=True):
            case, _, stored, has_failures = openings[index]
            samples = table_of(replay, "history")
            generation = _first_difference(stored, samples)
            if generation is None:
                confirmed.add(index)
            if generation is None or has_failures or replay.failures:
                continue
            # Functions that never give the same run twice can only be judged by their names.
            short = case._replace(config=replace(case.config, generations=generation + 1))
            repeats = (_runs_of([short], number, workers)[0] for _ in range(_REPLAYS_TO_SHOW_NOISE))
            histories = (table_of(each, "history") for each in repeats)
            if all(_first_difference(samples, each, generation) is None for each in histories):
                raise _changed(case, f"run {number + 1} now differs by generation {generation}")
    return confirmed


def _first_difference(stored: np.ndarray, now: np.ndarray, last: int = NO_LIMIT) -> int | None:
    """Return the first generation, up to `last`, whose sample differs on some island."""
    by_place = {(sample["island"], sample["generation"]): sample for sample in now}
    for sample in np.sort(stored[stored["generation"] <= last], order="generation"):
        other = by_place.get((sample["island"], sample["generation"]))
        if other is not None and not _are_equal(sample, other):
            return int(sample["generation"])
    return None


def _are_equal(sample: np.void, other: np.void) -> bool:
    # A sum in a batch of another size may differ in its last digits.
    return all(
        np.isclose(sample[name], other[name], rtol=1e-9, atol=0, equal_nan=True)
        for name in _COMPARED
    )


def _runs_of(cases: Sequence[Case], number: int, workers: WorkerPool) -> list[Run]:
    """Make the run of this number for each case, on the workers, where its functions must run."""
    job = Job("run", list(cases), number + 1)
    results = JobResults.empty(job)
    do_runs(job, Recorder(results), workers, NO_LIMIT)
    for failure in results.failures:
        if failure.run == number:
            raise _changed(cases[failure.case], f"a stored run now fails with {failure.cause}")
    return [runs[number] for runs in results.runs]


def _check_names(job: Job, index: int) -> None:
    functions = job.cases[index].config.settings.functions()
    for identity, function in zip(job.identities[index], functions, strict=True):
        if name_of(function) != identity.name:
            raise InputError(
                f"the job began with the function {quoted(identity.name)}, and its runs cannot be "
                f"repeated to show that {quoted(name_of(function))} does the same; pass the former"
            )


def _short_name(function: Callable[..., Any]) -> str:
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__)


def _changed(case: Case, evidence: str) -> InputError:
    functions = case.config.settings.functions()
    names = dict.fromkeys(quoted(_short_name(each)) for each in functions)
    where = quoted(case.problem.name)
    if case.configuration:
        where += f" under {quoted(case.configuration)}"
    return InputError(
        f"the function {' or '.join(names)} has changed since the job began: on {where}, "
        f"{evidence}; restore it and the data that it reads, or start a new folder"
    )
