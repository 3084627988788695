"""What people call. docs/python.md describes it, and docs/options.md the settings."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from islands.api.job_runner import (
    JOB_OPTIONS,
    JobRunner,
    go_on,
    start,
    stored_islands,
)
from islands.api.output_files import OutputFiles
from islands.api.revision import ProblemOptions
from islands.archipelago.config import make_config
from islands.archipelago.settings import (
    FUNCTION_SETTINGS,
    SETTING_NAMES,
    Settings,
    make_settings,
    warn_of_unused,
)
from islands.errors import InputError
from islands.experiment.functions import imported, take_objective, with_functions
from islands.experiment.job import METHODS, Case, Job, ProgressCallback, Provenance
from islands.experiment.sources import check_unchanged
from islands.experiment.storage.store import Store
from islands.experiment.study import read_study
from islands.formats.assignments import check_lines_are_tasks, is_partition, read_assignment
from islands.formats.graphs.libraries import is_graph
from islands.formats.instances import Instance, load_all
from islands.host.limits import usable_cpus
from islands.options.checks import NO_LIMIT, check_choice, check_names, checked
from islands.problem.doubts import checked_ignore, ignoring
from islands.problem.inputs.generator import BUNDLED
from islands.problem.inputs.machines import machine_of
from islands.problem.model import Problem
from islands.problem.objective import Evaluation
from islands.problem.objective import evaluate as evaluation_of
from islands.report.experiment import Experiment, Study
from islands.report.solution import Solution
from islands.solving import request
from islands.solving.pilot import with_fine_units

Folder = str | os.PathLike[str]


def run(
    instances: Instance | Iterable[Instance] | None = None,
    *,
    runs: int = 20,
    prove: bool = False,
    proof_limit: float = 60,
    references: Folder | None = None,
    machine: str | None = None,
    imbalance: float | str | None = None,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    out: Folder | None = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Experiment:
    """Repeat a search on each instance, by default the paper's GA on the bundled twenty, on Ray.

    `options` are the settings of a run, and `backend`, `address`, `workers`, `connect_timeout`,
    `actor_options`, `checkpoint` and `details`. With `resume`, `out` may hold this job already.
    """
    objective = take_objective(options)
    where = _take_job_options(options)
    settings = make_settings(options)
    warn_of_unused({"": settings})
    _refuse_a_proof_of_own_cost(settings, prove)
    runs = checked("runs", runs)
    proof_limit = checked("proof_limit", proof_limit)
    is_one = isinstance(instances, Problem | str | os.PathLike) or is_graph(instances)
    sources: Any = [instances] if is_one else instances
    ignore = checked_ignore(ignore)
    with ignoring(ignore):
        problems = load_all(
            BUNDLED if sources is None else sources,
            encoding,
            machine_of(machine, imbalance),
            _path(references),
            objective=objective,
        )
        starts = [_starts(problem, settings.start, encoding) for problem in problems]
    if not problems:
        raise InputError("the list of instances is empty")
    cases = []
    for given, plans in zip(problems, starts, strict=True):
        problem = with_fine_units(given, settings.time_limit)
        cases.append(Case(problem, make_config(problem, replace(settings, start=plans))))
    provenance = Provenance(machine, imbalance, ignore, _resolved(references))
    job = Job("run", cases, runs, proof_limit if prove else None, provenance)
    return cast(Experiment, start(job, _path(out), encoding, progress, where, resume))


def solve(
    instance: Instance,
    *,
    prove: bool = False,
    gap: float | None = None,
    method: str = "auto",
    current: Any = None,
    move_cost: float | str | None = None,
    max_moves: int | None = None,
    max_moved: Mapping[str, float | str] | None = None,
    enough: float | str | None = None,
    wave_limit: int | None = None,
    machine: str | None = None,
    imbalance: float | str | None = None,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    out: Folder | None = None,
    resume: bool = False,
    csv: Folder | None = None,
    partition: Folder | None = None,
    moves: Folder | None = None,
    page: Folder | None = None,
    force: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Solution:
    """Find the best assignment, by default with the memetic search on all cores of this process.

    It stops at once if the problem's structure gives a proof. Otherwise, with `time_limit` it uses
    all that time; without, it stops by itself. `prove` adds a bound and an exact search, within
    the same limit; `gap` ends them at that many percent, and `method` forces one. `options` are as
    for `run`. `csv`, `partition` and `page` name files for the answer, which only with `force`
    replace a file that this stored job did not write.
    `current` is where the tasks run now: a file, an assignment, a `Solution` or a mapping of names.
    Each task that leaves its processor costs `move_cost`, which may name a resource, to cost the
    task's demand of it; without one, moves only break ties. At most `max_moves` tasks leave a
    processor that still exists, with at most `max_moved` of a resource, as in {"disk": 500}.
    `moves` names a CSV file for the moves, with the waves in which to carry them out, and in
    each wave at most `wave_limit` moves leave or enter a processor. Peaks count as equal up to
    `enough`, which is a level, or a margin such as "+3%" above the lowest peak found.
    """
    objective = take_objective(options)
    where = _take_job_options(options)
    check_choice("method", method, METHODS)
    paths = {"csv": csv, "partition": partition, "moves": moves, "page": page}
    outputs = OutputFiles({name: _path(paths[name]) for name in paths}, _path(out), force)
    if method == "toulbar2":
        from islands.search.exact.other_solvers import has_toulbar2

        if not has_toulbar2():
            raise InputError("the method toulbar2 needs pytoulbar2, which is not installed")
    gap = None if gap is None else checked("gap", gap)
    prove = prove or gap is not None or method != "auto"
    cores = checked("workers", where.get("workers") or usable_cpus())
    # A resumed job keeps its islands, on however many cores it now has.
    settings = request.run_settings(
        options, stored_islands(_path(out) if resume else None) or cores
    )
    _refuse_a_proof_of_own_cost(settings, prove)
    warn_of_unused({"": settings})
    ignore = checked_ignore(ignore)
    revision = ProblemOptions(
        objective, current, move_cost, max_moves, max_moved, enough, wave_limit
    )
    with ignoring(ignore):
        problem = revision.load(instance, encoding, machine, imbalance)
        settings = replace(settings, start=_starts(problem, settings.start, encoding))
    for option, path in outputs.paths.items():
        if option == "partition" or (option == "csv" and is_partition(path)):
            check_lines_are_tasks(problem, path)
    if moves is not None and problem.current is None:
        raise InputError("a file of moves needs the current plan")
    proving = request.proof_settings(options, prove, method, gap)
    if prove:
        proof_limit = settings.time_limit or NO_LIMIT
        settings = request.before_a_proof(problem, settings, proving.searches_on)
    else:
        proof_limit = None
        settings = request.using_all_the_time(settings)
    job = Job(
        "solve",
        [Case(problem, make_config(problem, settings))],
        1,
        proof_limit,
        Provenance(machine, imbalance, ignore),
        proving=proving,
    )
    where["outputs"] = outputs
    return cast(Solution, start(job, _path(out), encoding, progress, where, resume))


def study(
    path: Folder | Mapping[str, Any],
    *,
    extend: bool = False,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    out: Folder | None = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Study:
    """Run a study file, or a dictionary with its keys. `options` say where, as for `run`.

    With `extend`, `out` may hold a smaller study, and only the runs that it lacks are made.
    """
    check_names(options, JOB_OPTIONS, "option")
    if extend and out is None:
        raise InputError("to extend a study, give the folder that holds it: --out, or out=")
    job = read_study(
        path if isinstance(path, Mapping) else Path(path), encoding, with_fine_units, ignore
    )
    return cast(Study, start(job, _path(out), encoding, progress, options, resume, extend))


def resume(
    folder: Folder,
    *,
    runs: int | None = None,
    evaluators: int | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Experiment | Solution:
    """Finish a stored job, or extend it to `runs` runs.

    `options` say where, as for `run`. Pass again any functions that the job used, under the names
    of their settings; in a list, if a setting had several.
    """
    check_names(options, [*JOB_OPTIONS, *FUNCTION_SETTINGS], "option")
    functions = {}
    for name in FUNCTION_SETTINGS:
        given = options.pop(name, ())
        loaded = (
            imported(name, f) for f in (given if isinstance(given, list | tuple) else [given])
        )
        functions[name] = list(filter(callable, loaded))
    with contextlib.closing(Store.open(Path(folder), writing=True)) as store:
        job = store.read_job(functions)
        for n, case in enumerate(job.cases if evaluators is not None else ()):
            settings = replace(case.config.settings, evaluators=cast(int, evaluators))
            job.cases[n] = case._replace(config=replace(case.config, settings=settings))
        runner = JobRunner(job, progress, **options)
        check_unchanged(job, store.folder)
        return go_on(store, job, runner, runs)


def evaluate(
    problem: Instance,
    assignment: Any,
    *,
    objective: str | None = None,
    current: Any = None,
    move_cost: float | str | None = None,
    max_moves: int | None = None,
    max_moved: Mapping[str, float | str] | None = None,
    encoding: str | None = None,
    ignore: Iterable[str] = (),
) -> Evaluation:
    """Cost an assignment: one processor for each task, counted from 0, or a file that holds one.

    The other arguments are as for `solve`.
    """
    revision = ProblemOptions(objective, current, move_cost, max_moves, max_moved)
    with ignoring(ignore):
        if not isinstance(problem, Problem) or any(each is not None for each in revision):
            problem = revision.load(problem, encoding)
        if isinstance(assignment, str | os.PathLike):
            assignment = read_assignment(problem, os.fspath(assignment), encoding)
    return evaluation_of(problem, assignment)


def _take_job_options(options: dict[str, Any]) -> dict[str, Any]:
    check_names(options, [*SETTING_NAMES, *JOB_OPTIONS], "setting")
    options |= with_functions(options)
    return {name: options.pop(name) for name in JOB_OPTIONS if name in options}


def _refuse_a_proof_of_own_cost(settings: Settings, prove: bool) -> None:
    if prove and settings.objective:
        raise InputError("nothing can be proven about an objective function of your own")


def _starts(problem: Problem, given: Any, encoding: str | None) -> Any:
    """Read the plans of `start` that are files or text."""

    def read(plan: Any) -> Any:
        is_text = isinstance(plan, str | os.PathLike)
        return read_assignment(problem, plan, encoding) if is_text else plan

    plans = read(given)
    return [*map(read, plans)] if isinstance(plans, list | tuple) else plans


def _resolved(path: Folder | None) -> str | None:
    return None if path is None else os.path.realpath(path)


def _path(path: Folder | None) -> Path | None:
    return None if path is None else Path(path)
