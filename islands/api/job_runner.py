"""Running a job, new or resumed: from its store to the object that the caller gets."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from islands.api.output_files import OutputFiles, optional_path
from islands.archipelago.config import why_no_regions
from islands.errors import InputError, Interrupted, IslandsError, NotWritten, warn
from islands.experiment import provenance
from islands.experiment.extension import kept_cases, resumed_as, with_kept_cases, with_stored_seeds
from islands.experiment.functions import identities_of
from islands.experiment.job import Case, Incumbent, Job, JobResults, ProgressCallback
from islands.experiment.recorder import Recorder
from islands.experiment.storage.database import LOCK_PATIENCE
from islands.experiment.storage.records import distinct_problems
from islands.experiment.storage.store import DATABASE, Store
from islands.formats.assignments import assignment_text, moves_text
from islands.formats.instances import digest_of_source
from islands.formats.text.files import blaming
from islands.host.limits import usable_cpus
from islands.options.commands import JobOptions
from islands.options.job import RunningOptions
from islands.problem.objective import is_feasible
from islands.report.experiment import Experiment, is_complete
from islands.report.exports import export, page_of, result_of
from islands.report.solution import Solution
from islands.runner.execution import WorkerPool, backend_for, do_runs, explain_infeasibility
from islands.runner.replay import check_functions
from islands.search.user_functions import lock_of, name_of

_LOCK_SECONDS = 1.0


class JobRunner:
    def __init__(
        self,
        job: Job,
        progress: ProgressCallback | None,
        options: RunningOptions,
        outputs: OutputFiles | None = None,
    ) -> None:
        """`options` are complete, and may have those of the job too."""
        self._job = job
        self._progress = progress
        self._outputs = outputs
        self._checkpoint = options["checkpoint"]
        self._where = backend_for(job, options)
        if job.cases[0].workers and self._where.is_on_this_machine:
            _note_cores(job)
        # A study's times to target are read from the histories.
        self.details = options["details"] or job.kind == "study"
        largest = max(job.cases, key=lambda case: case.config.state_bytes)
        self._where = self._where.within_memory(
            largest.config.state_bytes, job.runs * len(job.cases), largest.problem.name
        )

    def note_start(self) -> None:
        provenance.note_start(self._job, self._where.backend, self._where.workers)

    def finish(self, results: JobResults, store: Store | None) -> Experiment | Solution:
        job = self._job
        recorder = Recorder(results, store, self._progress, self.details)
        try:
            if self._where.backend == "local":
                _warn_of_calls_in_progress(job)
            with contextlib.closing(WorkerPool(self._where)) as workers:
                self._carry_out(recorder, workers)
            recorder.flush(LOCK_PATIENCE)
            if job.kind == "solve" and results.failures:
                raise IslandsError(f"the search failed: {results.failures[0].cause}")
        except KeyboardInterrupt:
            recorder.flush()
            if job.kind == "solve":
                results.incumbent = results.incumbent or _given_plan(job.cases[0])
            result = _result_so_far(job, results)
            self._write_files(results, result)
            raise Interrupted(result) from None
        except IslandsError as error:
            # The store may be what has failed, and the first error is the one to tell.
            with contextlib.suppress(IslandsError):
                recorder.flush()
            error.result = _result_so_far(job, results)
            raise
        if results.failures:
            count = len(results.failures)
            cause = results.failures[0].cause
            warn(f"the result lacks runs: {count} failed, the first with {cause}")
        result = result_of(job, results)
        try:
            self._write_files(results, result)
            if store:
                export(store.folder, result)
        except IslandsError as error:
            raise NotWritten(str(error), result) from None
        return result

    def check_functions(self, job: Job, results: JobResults) -> None:
        """Refuse functions that do not give the results that are stored."""
        with contextlib.closing(WorkerPool(self._where)) as workers:
            check_functions(job, results, workers)

    def _write_files(self, results: JobResults, result: Experiment | Solution) -> None:
        if self._outputs is None or not isinstance(result, Solution):
            return
        problem = result.problem
        for option, path in self._outputs.paths.items():
            if option == "page":
                self._outputs.write(path, page_of(self._job, results, path.stem))
            elif option == "moves" and result.moved is not None:
                self._outputs.write(path, moves_text(problem, result.moved, result.started or ()))
            elif option != "moves" and result.assignment is not None:
                is_partition = option == "partition"
                text = assignment_text(problem, result.assignment, path, is_partition)
                self._outputs.write(path, text)

    def _carry_out(self, recorder: Recorder, workers: WorkerPool) -> None:
        """`solving` loads the compiler, which repeated runs load only while their workers start."""
        job = self._job
        if job.kind == "solve" and not job.cases[0].config.settings.objective:
            from islands.solving.solver import solve

            solve(job, recorder, workers, self._checkpoint)
            return
        explain_infeasibility(job, recorder)
        do_runs(job, recorder, workers, self._checkpoint)
        if job.proof_limit:
            from islands.solving.solver import prove_each_case

            prove_each_case(job, recorder, workers, self._checkpoint)


def _result_so_far(job: Job, results: JobResults) -> Experiment | Solution:
    result = result_of(job, results)
    return replace(result, complete=False)


def _warn_of_calls_in_progress(job: Job) -> None:
    """A thread that an earlier job has abandoned may still be in a function."""
    for function in job.functions():
        lock = lock_of(function)
        if lock.acquire(timeout=_LOCK_SECONDS):
            lock.release()
        else:
            warn(
                f"waiting for an earlier call of {name_of(function)} to return; if it hangs, "
                "define the function again, or use the back end ray"
            )


def _note_cores(job: Job) -> None:
    """A scaling study keeps the fewest cores that it has run on, since more workers share them."""
    cores = usable_cpus()
    job.provenance.cores = min(job.provenance.cores or cores, cores)
    most = max(case.workers or 1 for case in job.cases)
    if most > cores:
        warn(
            f"the study times up to {most} workers on {cores} cores, where they can only take turns"
        )


def _given_plan(case: Case) -> Incumbent | None:
    """Return the user's own plan if it is feasible: the best there is until the search begins."""
    if case.config.settings.objective:
        return None
    start = case.config.settings.start
    plans = list(np.reshape(start or [], (-1, case.problem.tasks)))
    if case.problem.current is not None:
        plans.append(case.problem.current)
    for plan in plans:
        if plan.min() >= 0 and is_feasible(case.problem, np.array(plan)):
            return Incumbent(plan.tolist(), seconds_to_best=0.0, seconds=0.0)
    return None


def start(
    job: Job,
    options: JobOptions,
    progress: ProgressCallback | None,
    *,
    outputs: OutputFiles | None = None,
    extends: bool = False,
) -> Experiment | Solution:
    """Run a new job. With the option `resume` its folder may hold it already, and one that
    `extends` keeps the runs of a smaller one there."""
    out = optional_path(options["out"])
    if options["resume"] and out is None:
        raise InputError("to resume a job, give the folder that is to hold it: --out, or out=")
    runner = JobRunner(job, progress, options, outputs)
    _warn_of_missing_regions(job)
    job.provenance.versions = dict(provenance.versions())
    job.provenance.encoding = options["encoding"]
    if out is None:
        return runner.finish(JobResults.empty(job), None)
    job.identities = identities_of(case.config.settings for case in job.cases)
    sources = {problem.source for problem in distinct_problems(job) if problem.source}
    job.provenance.sources = {source: digest_of_source(Path(source)) for source in sources}
    if extends and (out / DATABASE).exists():
        with contextlib.closing(Store.open(out, writing=True)) as store:
            return runner.finish(_take_over(store, job, runner), store)
    if options["resume"] and (out / DATABASE).exists():
        with contextlib.closing(Store.open(out, writing=True)) as store:
            with blaming(out):
                stored = resumed_as(store.read_job(), job)
            return go_on(store, stored, JobRunner(stored, progress, options, outputs))
    runner.note_start()
    with contextlib.closing(Store.create(out, job)) as store:
        return runner.finish(JobResults.empty(job), store)


def go_on(
    store: Store, job: Job, runner: JobRunner, runs: int | None = None
) -> Experiment | Solution:
    """Finish a stored job, or extend it to `runs` runs."""
    results = store.read_progress(job, details=runner.details or bool(job.functions()))
    with blaming(store.folder):
        runner.check_functions(job, results)
    job.identities = identities_of(case.config.settings for case in job.cases)
    if runs is not None and runs != job.runs:
        _add_runs(job, runs)
    store.start_writing()
    if not is_complete(job, results):
        runner.note_start()
        store.set_job(job)
        store.commit()
    return runner.finish(results, store)


def stored_islands(out: Path | None) -> int | None:
    if out is None or not (out / DATABASE).exists():
        return None
    with contextlib.closing(Store.open(out, writing=False)) as store:
        return store.read_job().cases[0].config.settings.islands


def _take_over(store: Store, job: Job, runner: JobRunner) -> JobResults:
    """Put a study in place of the smaller one in a store, and return the results that stay."""
    stored = store.read_job()
    results = store.read_progress(stored, details=bool(job.functions()))
    begun = {case for case, runs in enumerate(results.runs) if runs}
    begun |= {case for case, _ in results.checkpoints}
    with blaming(store.folder):
        job.cases = with_stored_seeds(stored, begun, job).cases
        kept = kept_cases(stored, begun, job)
        runner.check_functions(*with_kept_cases(stored, results, job, kept))
    store.start_writing()
    if earlier := stored.provenance.earlier_search:
        numbers = {new: earlier[old] for old, new in kept.items()}
        job.provenance.earlier_search = [numbers.get(case, []) for case in range(len(job.cases))]
    if cores := job.provenance.cores:
        job.provenance.cores = min(cores, stored.provenance.cores or cores)
    job.provenance.starts = stored.provenance.starts
    runner.note_start()
    store.replace_job(job, kept)
    return store.read_progress(job, details=True)


def _warn_of_missing_regions(job: Job) -> None:
    reasons = {
        case.problem.name: why_no_regions(case.form.problem, case.config.settings)
        for case in job.cases
        if case.config.settings.cooperation == "regions"
    }
    for name, why in reasons.items():
        if why:
            warn(f"{name} has no useful regions, since {why}; its islands migrate instead")


def _add_runs(job: Job, runs: int) -> None:
    if job.kind == "solve" or job.cases[0].workers:
        raise InputError("neither `solve` nor a scaling study can be extended with more runs")
    if runs < job.runs:
        raise InputError(f"runs is {runs}, but the job already has {job.runs}; it can only grow")
    job.runs = runs
