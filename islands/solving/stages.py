"""The order in which a problem is solved. docs/proofs.md has the same list for users."""

from islands.experiment.job import Job
from islands.experiment.recorder import Recorder
from islands.runner.execution import WorkerPool, explain_infeasibility
from islands.solving.solver import Solver


def solve(job: Job, recorder: Recorder, workers: WorkerPool, checkpoint_seconds: float) -> None:
    """Each stage does nothing once the answer is settled, or if a resumed job is past it."""
    explain_infeasibility(job, recorder)
    if recorder.results.proofs:
        return
    solver = Solver(job, 0, recorder, workers, checkpoint_seconds)  # which runs the pilot search
    if job.proving.reduces_first:
        solver.reduce_before_the_runs()
    if job.proof_limit:
        solver.search_if_tiny()
    solver.run_islands()
    if job.proof_limit:
        _prove(solver)
    solver.break_ties()
    solver.finish()


def prove_each_case(
    job: Job, recorder: Recorder, workers: WorkerPool, checkpoint_seconds: float
) -> None:
    """Prove each instance after the runs of `run --prove`."""
    for case in range(len(job.cases)):
        if case not in recorder.results.proofs:
            solver = Solver(job, case, recorder, workers, checkpoint_seconds)
            _prove(solver)
            solver.finish()


def _prove(solver: Solver) -> None:
    solver.refine_units()
    while True:
        solver.reduce()
        solver.divide()
        solver.bound()
        solver.search_exactly()
        # Where the user's numbers were rounded, a better plan may allow finer units.
        if not solver.refine_units():
            break
    solver.resolve_rounding()
