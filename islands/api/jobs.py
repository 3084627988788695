"""What people call. `islands/options/` declares the keywords, and docs/python.md has examples."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

from islands.api.job_runner import (
    JobRunner,
    go_on,
    start,
    stored_islands,
)
from islands.api.output_files import OutputFiles, optional_path
from islands.api.revision import load_revised
from islands.archipelago.config import make_config
from islands.archipelago.settings import (
    CALLING_SETTINGS,
    FUNCTION_SETTINGS,
    Settings,
    make_settings,
    warn_of_unused,
)
from islands.errors import InputError
from islands.experiment.functions import imported, take_objective, with_functions
from islands.experiment.job import Case, Job, ProgressCallback, Provenance
from islands.experiment.sources import check_unchanged
from islands.experiment.storage.store import Store
from islands.experiment.study import read_study
from islands.formats.assignments import check_lines_are_tasks, is_partition, read_assignment
from islands.formats.graphs.libraries import is_graph
from islands.formats.instances import Instance, load_all, load_one
from islands.host.limits import usable_cpus
from islands.options.checks import NO_LIMIT, check_names
from islands.options.commands import (
    EvaluateOptions,
    LoadOptions,
    ResumeOptions,
    RunJobOptions,
    RunOptions,
    SolveJobOptions,
    SolveOptions,
    StudyOptions,
)
from islands.options.declaration import FilePath, Function, completed, declared, those_of
from islands.options.job import AnswerFiles
from islands.options.problem import InputOptions
from islands.options.settings import RunSettings
from islands.options.signatures import describing
from islands.problem.doubts import checked_ignore, ignoring
from islands.problem.inputs.generator import BUNDLED
from islands.problem.inputs.machines import machine_of
from islands.problem.inputs.objective_choice import counting_moves
from islands.problem.model import Problem
from islands.problem.objective import Evaluation
from islands.problem.objective import evaluate as evaluation_of
from islands.problem.waves import may_be_stuck
from islands.report.experiment import Experiment, Study
from islands.report.solution import Solution
from islands.solving import request
from islands.solving.pilot import with_fine_units


@describing(LoadOptions)
def load(source: Instance, **given: Unpack[LoadOptions]) -> Problem:
    """Read one instance: a file, a folder of tables, a dictionary of frames, a NetworkX graph, or a
    generated name such as `tap_50_10_1`."""
    check_names(given, declared(LoadOptions), "option")
    options = completed(LoadOptions, given)
    machine = machine_of(options["machine"], options["imbalance"])
    with ignoring(options["ignore"]):
        return load_one(source, options["encoding"], machine, options["objective"])


@describing(RunOptions)
def run(
    instances: Instance | Iterable[Instance] | None = None,
    *,
    progress: ProgressCallback | None = None,
    **given: Unpack[RunOptions],
) -> Experiment:
    """Repeat a search on each instance, by default the paper's GA on the bundled twenty, on Ray.

    `progress` is called now and then with a `Progress`. Wherever an option takes module:function,
    it also takes the function itself.
    """
    check_names(given, declared(RunOptions), "setting")
    options = completed(RunJobOptions, given)
    chosen = those_of(RunSettings, given)
    objective = take_objective(chosen)
    settings = make_settings(with_functions(chosen))
    warn_of_unused([settings])
    _refuse_a_proof_of_own_cost(settings, options["prove"])
    provenance = _provenance(options)
    references = optional_path(options["references"])
    provenance.references = os.path.realpath(references) if references else None
    encoding = options["encoding"]
    machine = machine_of(options["machine"], options["imbalance"])
    with ignoring(provenance.ignore):
        problems = load_all(_sources(instances), encoding, machine, references, objective=objective)
        starts = [_starts(problem, settings.start, encoding) for problem in problems]
    if not problems:
        raise InputError("the list of instances is empty")
    cases = []
    for loaded, plans in zip(problems, starts, strict=True):
        problem = with_fine_units(loaded, settings.time_limit)
        cases.append(Case(problem, make_config(problem, replace(settings, start=plans))))
    proof_limit = options["proof_limit"] if options["prove"] else None
    job = Job("run", cases, options["runs"], proof_limit, provenance)
    return cast(Experiment, start(job, options, progress))


@describing(SolveOptions)
def solve(
    instance: Instance, *, progress: ProgressCallback | None = None, **given: Unpack[SolveOptions]
) -> Solution:
    """Find the best assignment, by default with the memetic search on all cores of this process.

    It stops at once if the problem's structure gives a proof. Otherwise, with `time_limit` it uses
    all that time, which a proof shares; without, it stops by itself. `progress` is called now and
    then with a `Progress`. Wherever an option takes module:function, it also takes the function
    itself.
    """
    check_names(given, declared(SolveOptions), "setting")
    options = completed(SolveJobOptions, given)
    chosen = those_of(RunSettings, given)
    objective = take_objective(chosen)
    chosen = with_functions(chosen)
    out = optional_path(options["out"])
    outputs = OutputFiles(those_of(AnswerFiles, options), out, options["force"])
    _check_installed(options["method"])
    prove = options["prove"] or options["gap"] is not None or options["method"] != "auto"
    # A resumed job keeps its islands, on however many cores it now has.
    islands = stored_islands(out) if options["resume"] else None
    settings = request.run_settings(chosen, islands or options["workers"] or usable_cpus())
    _refuse_a_proof_of_own_cost(settings, prove)
    warn_of_unused([settings])
    provenance = _provenance(options)
    with ignoring(provenance.ignore):
        problem = load_revised(instance, objective, options)
        settings = replace(settings, start=_starts(problem, settings.start, options["encoding"]))
    _check_outputs(problem, outputs)
    problem = counting_moves(problem)
    proving = request.proof_settings(chosen, prove, options["method"], options["gap"])
    allows_stops = options["allow_stops"] or settings.objective
    proving = replace(proving, orders_moves=may_be_stuck(problem) and not allows_stops)
    if prove:
        proof_limit = settings.time_limit or NO_LIMIT
        settings = request.before_a_proof(problem, settings, proving.searches_on)
    else:
        proof_limit = None
        settings = request.using_all_the_time(settings)
    case = Case(problem, make_config(problem, settings))
    job = Job(
        "solve", [case], runs=1, proof_limit=proof_limit, provenance=provenance, proving=proving
    )
    return cast(Solution, start(job, options, progress, outputs=outputs))


@describing(StudyOptions)
def study(
    path: FilePath | Mapping[str, Any],
    *,
    progress: ProgressCallback | None = None,
    **given: Unpack[StudyOptions],
) -> Study:
    """Run a study file, or a dictionary with its keys. `progress` is as for `run`."""
    check_names(given, declared(StudyOptions), "option")
    options = completed(StudyOptions, given)
    if options["extend"] and options["out"] is None:
        raise InputError("to extend a study, give the folder that holds it: --out, or out=")
    source = path if isinstance(path, Mapping) else Path(path)
    job = read_study(source, options["encoding"], with_fine_units, options["ignore"])
    return cast(Study, start(job, options, progress, extends=options["extend"]))


@describing(ResumeOptions)
def resume(
    folder: FilePath, *, progress: ProgressCallback | None = None, **given: Unpack[ResumeOptions]
) -> Experiment | Solution:
    """Finish a stored job, or extend it to `runs` runs. `progress` is as for `run`.

    Pass again any functions that the job used, under the names of their settings; in a list, if a
    setting had several.
    """
    check_names(given, declared(ResumeOptions), "option")
    options = completed(ResumeOptions, given)
    functions = {name: _functions(name, options.get(name)) for name in FUNCTION_SETTINGS}
    with contextlib.closing(Store.open(Path(folder), writing=True)) as store:
        job = store.read_job(functions)
        changes = {name: options.get(name) for name in CALLING_SETTINGS if options.get(name)}
        _refuse_to_change_a_factor(job, changes)
        if changes:
            job.cases = [_with_settings(case, changes) for case in job.cases]
        runner = JobRunner(job, progress, options)
        check_unchanged(job, store.folder)
        return go_on(store, job, runner, options["runs"])


@describing(EvaluateOptions)
def evaluate(problem: Instance, assignment: Any, **given: Unpack[EvaluateOptions]) -> Evaluation:
    """Cost an assignment: one processor for each task, counted from 0, or a file that holds one."""
    check_names(given, declared(EvaluateOptions), "option")
    options = completed(EvaluateOptions, given)
    changes = [name for name in options if name not in declared(InputOptions)]
    with ignoring(options["ignore"]):
        if not isinstance(problem, Problem) or any(options.get(n) is not None for n in changes):
            problem = load_revised(problem, options["objective"], options)
        if isinstance(assignment, str | os.PathLike):
            assignment = read_assignment(problem, os.fspath(assignment), options["encoding"])
    return evaluation_of(problem, assignment)


def _sources(instances: Any) -> Iterable[Instance]:
    if instances is None:
        return BUNDLED
    is_one = isinstance(instances, Problem | str | os.PathLike) or is_graph(instances)
    return [instances] if is_one else instances


def _provenance(options: RunJobOptions | SolveJobOptions) -> Provenance:
    return Provenance(options["machine"], options["imbalance"], checked_ignore(options["ignore"]))


def _check_installed(method: str) -> None:
    if method == "toulbar2":
        from islands.search.exact.other_solvers import has_toulbar2

        if not has_toulbar2():
            raise InputError("the method toulbar2 needs pytoulbar2, which is not installed")


def _check_outputs(problem: Problem, outputs: OutputFiles) -> None:
    for option, path in outputs.paths.items():
        if option == "partition" or (option == "csv" and is_partition(path)):
            check_lines_are_tasks(problem, path)
    if "moves" in outputs.paths and problem.current is None:
        raise InputError("a file of moves needs the current plan")


def _functions(setting: str, given: Any) -> list[Function]:
    """Import the functions that are given again for a setting."""
    listed = given if isinstance(given, list | tuple) else [given]
    loaded = [imported(setting, each) for each in listed]
    return [each for each in loaded if callable(each)]


def _refuse_to_change_a_factor(job: Job, names: Iterable[str]) -> None:
    for name in names:
        if len({getattr(case.config.settings, name) for case in job.cases}) > 1:
            raise InputError(f"the study's configurations differ in {name}, so that cannot change")


def _with_settings(case: Case, changes: Mapping[str, Any]) -> Case:
    settings = replace(case.config.settings, **changes)
    return case._replace(config=make_config(case.problem, settings))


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
