"""Starts a job's workers, and has the coordinator do the runs that its results lack."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from threading import Thread

from islands.backends.base import Backend, Demand
from islands.backends.options import BackendOptions
from islands.backends.threads import ThreadBackend
from islands.compiled import code_cache
from islands.errors import InputError, IslandsError
from islands.experiment.job import Case, Failure, Job, JobResults, Proof
from islands.experiment.recorder import Recorder
from islands.experiment.runs import Runs, packed
from islands.experiment.sharing import first_equals
from islands.experiment.storage.records import distinct_problems
from islands.options.job import RunningOptions
from islands.problem.model import Problem
from islands.problem.rules.catalogue import why_infeasible
from islands.runner.evaluated_runs import evaluated
from islands.search.user_functions import warn_of_other_generators

# By name, so that its imports load while the back end opens.
_WORKER = "islands.runner.worker:Worker"
_EVALUATOR = "islands.runner.evaluator:Evaluator"
logger = logging.getLogger("islands")


class WorkerPool:
    """The one owner of a job's workers. It starts them when first needed, and lends them to one
    user at a time, so that no reply can reach anybody but the caller."""

    def __init__(self, where: BackendOptions) -> None:
        self.where = where
        self._cleanup = contextlib.ExitStack()
        self._is_lent = False
        self._evaluators = 0
        self._backend: Backend | None = None

    @contextlib.contextmanager
    def lent(self, evaluators: int = 0) -> Iterator[Backend]:
        """Lend the workers, all of them idle. A user may leave calls unanswered: their replies are
        dropped here. With the setting `evaluators`, the workers are evaluators."""
        if self._is_lent:
            raise AssertionError("the workers are already lent")
        if self._backend is None or evaluators != self._evaluators:
            self.close()
            where = self.where.for_evaluators(evaluators) if evaluators > 1 else self.where
            worker_class = _EVALUATOR if evaluators else _WORKER
            self._backend = self._cleanup.enter_context(where.open(worker_class))
            self._evaluators = evaluators
        while self._backend.busy:
            self._backend.wait(0.1)
        self._is_lent = True
        try:
            yield self._backend
        finally:
            self._is_lent = False

    def close(self) -> None:
        self._cleanup.close()


def backend_for(job: Job, options: RunningOptions) -> BackendOptions:
    """`solve` keeps to this process, unless it must outlive the user's cost."""
    settings = [case.config.settings for case in job.cases]
    is_local = job.kind == "solve" and not any(each.isolates_its_cost for each in settings)
    where = BackendOptions.chosen("local" if is_local else "ray", **options)
    has_timeout = any(each.objective and each.evaluation_timeout for each in settings)
    if has_timeout and where.backend == "local":
        raise InputError(
            "evaluation_timeout needs the ray back end, not local: only a process can be ended"
        )
    return where


def do_runs(job: Job, recorder: Recorder, workers: WorkerPool, checkpoint_seconds: float) -> None:
    firsts = first_equals(job)
    recorder.share(firsts)
    unfinished = [n for n in sorted(set(firsts)) if len(recorder.results.runs[n]) < job.runs]
    if not unfinished:
        return
    with _compiling_for_ray(job, unfinished, workers.where) as compile_meanwhile:

        @cache
        def prepare() -> None:
            """Call this once a back end has begun to open, so that the waits overlap."""
            compile_meanwhile()
            _check_functions(job)

        if job.cases[0].workers is not None:
            prepare()
            _time_each_case(job, recorder, workers.where, unfinished)
            return
        evaluators_of = {n: _evaluators_of(job.cases[n], workers.where) for n in unfinished}
        if plain := [n for n in unfinished if not evaluators_of[n]]:
            with workers.lent() as backend:
                prepare()
                left = _do_on_workers(job, plain, recorder, backend, checkpoint_seconds)
            evaluators_of |= dict.fromkeys(left, 1)
        for count in sorted(set(evaluators_of.values()) - {0}):
            cases = [n for n in unfinished if evaluators_of[n] == count]
            with workers.lent(count) as backend:
                from islands.runner.coordinator import Coordinator

                prepare()
                with evaluated(job, cases, backend) as (served, threads):
                    Coordinator(served, recorder, threads, checkpoint_seconds).complete(cases)


def _evaluators_of(case: Case, where: BackendOptions) -> int:
    """Return the setting `evaluators`, or 0 if the islands' own workers call any cost."""
    settings = case.config.settings
    is_isolated = settings.isolates_its_cost and where.backend == "ray"
    is_shared = settings.objective and settings.evaluators > 1
    return settings.evaluators if is_isolated or is_shared else 0


def _do_on_workers(
    job: Job, cases: list[int], recorder: Recorder, backend: Backend, checkpoint_seconds: float
) -> list[int]:
    """Return the cases that are left to evaluators, which can tell what plan kills its worker."""
    from islands.runner.coordinator import Coordinator

    results = recorder.results
    earlier = len(results.failures)

    def has_met_a_bad_plan() -> bool:
        is_new = len(results.failures) > earlier
        return is_new and _may_be_a_bad_plan(job, cases, results.failures[-1])

    backend.ship(job.functions())
    is_on_threads = isinstance(backend, ThreadBackend)
    serial = [n for n in cases if is_on_threads and _is_serial(job.cases[n])]
    if parallel := sorted(set(cases) - set(serial)):
        for _ in Coordinator(job, recorder, backend, checkpoint_seconds).steps(parallel):
            if has_met_a_bad_plan():
                break
    if serial:
        with contextlib.closing(ThreadBackend(1, _WORKER)) as one_thread:
            Coordinator(job, recorder, one_thread, checkpoint_seconds).complete(serial)
    if not has_met_a_bad_plan():
        return []
    del results.failures[earlier:]
    results.checkpoints.update(recorder.checkpoints)
    logger.warning("Going on with evaluators, to find a plan that kills its worker.")
    return cases


def _may_be_a_bad_plan(job: Job, cases: list[int], failure: Failure) -> bool:
    """Any other function of the user's may be the one that crashes, and must not do so here."""
    settings = (job.cases[n].config.settings for n in cases)
    return " died " in failure.cause and all(
        each.functions() == [each.objective] for each in settings
    )


def _is_serial(case: Case) -> bool:
    """Tell whether more threads would only wait for the user's function, while their runs' clocks
    go on."""
    settings = case.config.settings
    if settings.objective:
        return True
    return bool(settings.time_limit) and all(map(callable, settings.algorithms()))


def _check_functions(job: Job) -> None:
    """Try the user's functions here, where the user sees a warning."""
    checks: dict[Hashable, Callable[[float], None]] = {}
    # Each is tried on the largest problem, where it has most to change.
    for case in sorted(job.cases, key=lambda each: math.prod(each.form.problem.shape)):
        checks |= case.config.algorithm.function_checks(case.form.problem, case.config.kinds)
    time_limit = max(case.config.time_limit for case in job.cases)
    for check in checks.values():
        check(time_limit)
    # A cost function gets no `rng`, and one that is noisy shows when its answer is costed again.
    for function in job.functions() - {case.config.settings.objective for case in job.cases}:
        warn_of_other_generators(function)


def by_counting(problem: Problem) -> Proof | None:
    """Prove that nothing is feasible, if there is a simple reason."""
    reason = why_infeasible(problem)
    if reason is None:
        return None
    return Proof(
        cost=None,
        assignment=None,
        proven=True,
        lower_bound=None,
        seconds=0.0,
        seconds_to_best=None,
        method="counting",
        reason=reason,
    )


def explain_infeasibility(job: Job, recorder: Recorder) -> None:
    """Repeated runs go ahead all the same, so that their table has every row."""
    proofs = {problem: by_counting(problem) for problem in distinct_problems(job)}
    for number, case in enumerate(job.cases):
        proof = proofs[case.problem]
        if proof and number not in recorder.results.proofs:
            recorder.add_proof(number, proof)
            if job.kind != "solve":
                name = case.problem.name
                logger.warning("%s has no feasible assignment: %s.", name, proof.reason)
    recorder.flush()


@contextlib.contextmanager
def _compiling_for_ray(
    job: Job, cases: list[int], where: BackendOptions
) -> Iterator[Callable[[], None]]:
    """For a search that has not run on this machine before, the coordinator compiles too, while a
    private Ray starts."""
    is_private = where.backend == "ray" and where.is_on_this_machine
    kinds = {_kind_of(job.cases[n]): job.cases[n] for n in cases if is_private}
    new: dict[tuple[str, str], Case] = {}

    def begin() -> None:
        # Not sooner, since the cache's folder is named after Numba's settings.
        new.update((kind, case) for kind, case in kinds.items() if not code_cache.has_run(*kind))
        if new:
            Thread(target=_compile, args=[list(new.values())], daemon=True).start()

    yield begin
    for kind in new:
        code_cache.note_run(*kind)


def _kind_of(case: Case) -> tuple[str, str]:
    config = case.config
    problem = case.form.problem
    has_tallies = bool(problem.tallies or problem.peak)
    variant = repr((config.algorithm.variant(config.kinds), config.migrants > 0, has_tallies))
    return config.algorithm.search_for(config.kinds).partition(":")[0], variant


def _compile(cases: list[Case]) -> None:
    from islands.compiled.compiling import side_by_side
    from islands.runner.worker import new_shard

    # Any fault here is met again, and reported, by the workers.
    with contextlib.suppress(Exception), side_by_side():
        for case in cases:
            new_shard(case.form.problem, case.config, 0, range(1))


def _time_each_case(job: Job, recorder: Recorder, where: BackendOptions, cases: list[int]) -> None:
    """Time the cases of a scaling study, each on its own number of workers."""
    for workers in sorted({job.cases[case].workers or 1 for case in cases}):
        with contextlib.closing(WorkerPool(where.with_workers(workers))) as own:
            for case in [each for each in cases if job.cases[each].workers == workers]:
                evaluators = _evaluators_of(job.cases[case], where)
                with own.lent(evaluators) as backend:
                    if evaluators:
                        with evaluated(job, [case], backend) as (served, threads):
                            _time_case(served, recorder, threads, case)
                    else:
                        backend.ship(job.functions())
                        _warm_up(backend, job.cases[case], workers, where.connect_timeout)
                        _time_case(job, recorder, backend, case)


def _time_case(job: Job, recorder: Recorder, backend: Backend, case: int) -> None:
    """A case is stored whole or not at all, so that its wall time is true."""
    from islands.runner.coordinator import Coordinator

    trial = JobResults(list(recorder.results.runs))
    trial.runs[case] = Runs()
    unstored = Recorder(trial, None, recorder.progress)
    began = time.perf_counter()
    Coordinator(job, unstored, backend, checkpoint_seconds=math.inf).complete([case])
    seconds = time.perf_counter() - began
    recorder.results.failures += trial.failures
    if not trial.failures:
        recorder.add_runs(case, packed(list(trial.runs[case].values())))
        recorder.add_wall_time(case, seconds)
        recorder.flush()


def _warm_up(backend: Backend, case: Case, workers: int, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    backend.request_workers(Demand(workers))
    while len(backend.workers) < workers:
        if time.monotonic() > deadline:
            raise IslandsError(f"the study needs {workers} workers, and got {len(backend.workers)}")
        backend.wait(0.1)
    for worker in backend.workers:
        backend.submit(worker, case.form.problem, "open_shard", case.config, 0, range(1), None)
    replies = 0
    while replies < workers:
        replies += len(backend.wait(0.1))
