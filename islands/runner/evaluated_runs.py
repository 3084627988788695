"""Runs whose plans go to evaluators. Their islands only breed, so threads of this process do."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from islands.backends.base import Backend
from islands.backends.threads import ThreadBackend
from islands.errors import warn
from islands.experiment.job import Job
from islands.host.limits import usable_memory
from islands.runner.evaluators import Evaluators

# Enough runs go on at once to fill the gaps that each generation's slowest plan leaves.
_FEWEST_RUNS_AT_ONCE = 4
_EVALUATORS_A_RUN = 4
_MOST_THREADS = 256
_MEMORY_SHARE = 0.25


@contextlib.contextmanager
def evaluated(job: Job, cases: list[int], backend: Backend) -> Iterator[tuple[Job, Backend]]:
    """Let the workers cost the plans of these cases, which ask for equally many evaluators. Yield
    the job that uses them, and the threads for its islands."""
    configs = [job.cases[n].config for n in cases]
    own_costs = [config.own_cost for config in configs if config.own_cost]
    asked = own_costs[0].evaluators
    count = asked if asked > 1 else job.runs * sum(each.settings.islands for each in configs)
    backend.ship({each.function for each in own_costs})
    evaluators = Evaluators(backend, count, own_costs)
    served = list(job.cases)
    for n, config in zip(cases, configs, strict=True):
        served[n] = served[n]._replace(config=config.with_own_cost(queue=evaluators.queue))
    with contextlib.ExitStack() as cleanup, evaluators.serving() as present:
        if present < asked:
            warn(
                f"the job begins with {present} of its {asked} evaluators: its workers, the "
                "cluster's free CPUs or this machine's memory allow no more"
            )
        threads = _threads_for(job, cases, asked) if asked > 1 else present
        islands = ThreadBackend(threads, "islands.runner.worker:Worker")
        # After the queue, which releases the threads that wait for it.
        cleanup.callback(islands.close)
        yield replace(job, cases=served), islands


def _threads_for(job: Job, cases: list[int], evaluators: int) -> int:
    configs = [job.cases[n].config for n in cases]
    is_timed = job.kind == "study" or any(
        each.settings.time_limit or each.settings.simulate_cores for each in configs
    )
    if is_timed and job.runs * len(job.cases) > 1:
        return 1  # so that each run has all the evaluators, and their times are comparable
    runs = max(evaluators // _EVALUATORS_A_RUN, _FEWEST_RUNS_AT_ONCE)
    fitting = int(_MEMORY_SHARE * usable_memory() / max(each.state_bytes for each in configs))
    islands = max(each.settings.islands for each in configs)
    return min(max(min(runs, fitting), 1) * islands, _MOST_THREADS)
