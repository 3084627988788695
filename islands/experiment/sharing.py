"""Cases of a study that cannot differ get one seed, and then share one set of runs."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

from islands.archipelago.config import RunConfig, make_config
from islands.archipelago.settings import MIGRATION_SETTINGS, is_read
from islands.archipelago.topology import RANDOM_DEGREE
from islands.experiment.job import Case, Job


def with_shared_seeds(cases: Sequence[Case], seeded: Collection[str]) -> list[Case]:
    """Give each case the seed of the first that it cannot differ from. The configurations that the
    user has `seeded` keep theirs."""
    seeds: dict[Hashable, int] = {}
    shared = list(cases)
    for index, case in enumerate(cases):
        if case.configuration in seeded:
            continue
        settings = case.config.settings
        seed = seeds.setdefault(_behaviour(case), settings.seed)
        if seed != settings.seed:
            config = make_config(case.problem, replace(settings, seed=seed))
            shared[index] = case._replace(config=config)
    return shared


def first_equals(job: Job) -> list[int]:
    """For each case, find the first that has the same runs: most often, itself."""
    if job.kind != "study":
        return list(range(len(job.cases)))
    firsts: dict[Hashable, int] = {}
    found = []
    for index, case in enumerate(job.cases):
        settings = case.config.settings
        # Evaluators change a run's times, even where they change nothing else.
        key = _behaviour(case), settings.seed, settings.evaluators
        found.append(firsts.setdefault(key, index))
    return found


def _behaviour(case: Case) -> Hashable:
    """Return all that decides a case's runs, but for the seed."""
    config = case.config
    settings = config.settings
    left_out = {"seed", "topology", *_idle_settings(config)}
    islands = tuple(
        (name, value if callable(value) else repr(value))
        for island in settings.of_islands()
        for name, value in island.flat().items()
        if name not in left_out and is_read(name, island)
    )
    is_drawn = settings.topology == "random" and settings.islands > RANDOM_DEGREE + 1
    edges = "random" if is_drawn else config.edges.tobytes()
    return case.problem, case.workers, islands, edges, config.is_meant_to_migrate


def _idle_settings(config: RunConfig) -> set[str]:
    """Name the settings of the archipelago that have nothing to act on."""
    settings = config.settings
    has_regions = bool(config.regions.methods)
    idle = set()
    if not config.migrants and not settings.steer:
        idle |= {*MIGRATION_SETTINGS, "latency"}
    # A round counts as an interval, and the other islands finish theirs when one is at the target.
    if has_regions or (settings.islands > 1 and settings.target is not None):
        idle.discard("interval")
    if has_regions:
        idle.discard("latency")
    else:
        idle.add("cooperation")
    if not settings.simulate_cores:
        idle.add("latency")
    if not settings.asynchronous or (settings.islands == 1 and settings.evaluators == 1):
        idle |= {"asynchronous", "evaluators"}
    return idle
