"""Settings applied to a problem: every default filled in, every combination checked.

A `RunConfig` is all that a worker needs for a run, beside the problem's search form. So its target
and its start are in that form's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from islands.archipelago.interval import fitted_interval
from islands.archipelago.settings import Settings
from islands.archipelago.topology import edges_of, own_edges
from islands.errors import InputError
from islands.options.checks import NO_LIMIT
from islands.problem.form.rewriting import search_form
from islands.problem.form.search_form import SearchForm
from islands.problem.form.search_problem import SearchProblem
from islands.problem.model import Problem
from islands.problem.objective import checked_assignment, checked_assignments
from islands.problem.rules.catalogue import unsupported
from islands.search.algorithm import Algorithm, RegionUse
from islands.search.catalogue import algorithm_for, algorithm_of_islands
from islands.search.own_cost import OwnCost, costs_from, scores_from
from islands.search.population.settings import IslandSettings

NO_TARGET = -(2**62)
# A wider window keeps more emigrants in the buffer, and so in every checkpoint.
_WIDEST_WINDOW = 31
_BUFFER_BYTES = 2**18
# For any algorithm but the memetic search. More solve a region better, and visit fewer.
_GENERATIONS_IN_A_ROUND = 100
# Up to this number of tasks, even a chain has a quarter of all pairs.
_FEW_TASKS = 16


@dataclass(frozen=True)
class RunConfig:
    """The configuration of a run. Its `settings` are enough to make the same one again."""

    settings: Settings
    algorithm: Algorithm
    kinds: list[IslandSettings]  # which the islands take in turn
    generations: int
    stall: int
    evaluations: int
    time_limit: float
    target: int
    start: np.ndarray | None
    # The plans of a `start` that has several, which go to the islands in turn.
    given_members: np.ndarray
    task_of: np.ndarray  # the search form's task, for each of the user's, if members are shown
    interval: int
    migrants: int
    # How many intervals the first island may be ahead of the last.
    window: int
    edges: np.ndarray
    state_bytes: int
    regions: RegionUse
    seconds_before: float = 0.0  # at which the run's clock starts
    # Whether its times are reported as if all islands shared one core evenly, as a study's are.
    reports_one_core: bool = False

    @property
    def is_asynchronous(self) -> bool:
        return self.settings.asynchronous and self.settings.islands > 1

    @property
    def is_meant_to_migrate(self) -> bool:
        """Islands that improve regions share one plan, and so need no migrants."""
        return self.settings.has_topology and not self.regions.methods

    @property
    def discards_immigrants(self) -> bool:
        """Tell whether migrants arrive, and get neither a place nor children."""
        mates = any(algorithm_for(each).mates_immigrants for each in self.settings.algorithms())
        return self.is_meant_to_migrate and self.settings.replace == "none" and not mates

    @property
    def migrations_kept(self) -> int:
        """An island that is a window ahead must not overwrite what the last has yet to take."""
        return self.window + 1 + self.settings.delay

    @property
    def has_own_clocks(self) -> bool:
        return self.settings.simulate_cores or self.reports_one_core

    @property
    def own_cost(self) -> OwnCost | None:
        return self.kinds[0].own_cost

    def with_own_cost(self, **changes: Any) -> "RunConfig":
        assert self.own_cost is not None
        own_cost = self.own_cost._replace(**changes)
        return replace(self, kinds=[replace(each, own_cost=own_cost) for each in self.kinds])

    def island(self, k: int) -> IslandSettings:
        return self.kinds[k % len(self.kinds)]

    def stopping_at(self, score: int) -> "RunConfig":
        """Add a target, which the settings do not hold."""
        return replace(self, target=max(self.target, score), window=1)

    def edges_in(self, run: int) -> np.ndarray:
        if self.settings.topology != "random":
            return self.edges
        return edges_of("random", self.settings.islands, self.settings.seed, run)

    def costs_from(self, problem: SearchProblem, scores: np.ndarray) -> np.ndarray:
        """Turn the scores of a run on this search form into costs, infinite where infeasible."""
        if self.settings.objective:
            return costs_from(scores)
        return np.where(scores <= problem.score_ceiling, problem.as_floats(scores), np.inf)

    @property
    def evaluates_only_offspring(self) -> bool:
        return all(each.evaluates_only_offspring for each in self.kinds)

    @property
    def most_evaluations(self) -> int:
        """Return the most that all islands can make in a generation, or NO_LIMIT if unknown."""
        is_known = self.evaluates_only_offspring or self.evaluations == NO_LIMIT
        return self.offspring if is_known else NO_LIMIT

    @property
    def founders(self) -> int:
        """Return the individuals that all islands make for their first generation."""
        return sum(self.island(k).founders for k in range(self.settings.islands))

    @property
    def offspring(self) -> int:
        """Count the individuals that all islands make for each generation after the first."""
        return sum(self.island(k).offspring for k in range(self.settings.islands))


def make_config(users_problem: Problem, given: Settings) -> RunConfig:
    algorithm, numbers = algorithm_of_islands(given.algorithms())
    form = search_form(users_problem, algorithm.grouping)
    problem = form.problem
    if rules := unsupported(problem, algorithm.rules):
        raise InputError(f"{problem.name}: this algorithm does not support {rules[0].title}")
    if given.objective and not algorithm.takes_own_cost:
        raise InputError(
            "the memetic search needs the problem's own costs; an objective function is for the "
            "algorithm paper, or one of your own"
        )
    own_cost = _own_cost(given, form) if given.objective else None
    kinds = [
        algorithm.island_settings(problem, each.given(own_cost, number))
        for each, number in zip(given.of_islands(), numbers, strict=True)
    ]
    places = _places_for_immigrants(kinds, given)
    defaults = algorithm.run_defaults(problem, kinds, timed=given.time_limit is not None)
    regions = _region_use(problem, given, algorithm, kinds[0])
    if "algorithm" in regions.methods:
        defaults["interval"] = _GENERATIONS_IN_A_ROUND
    defaults["migrants"] = min(defaults["migrants"], places)
    limits = {
        name: default if getattr(given, name) is None else getattr(given, name)
        for name, default in defaults.items()
    }
    uses_interval = given.has_topology or given.steer
    if given.interval is None and uses_interval and not regions.methods:
        limits["interval"] = fitted_interval(
            defaults["interval"], problem, given, kinds, limits["generations"], limits["stall"]
        )
    topology = given.topology
    starts = _checked_starts(users_problem, given, kinds)
    start = starts[0].tolist() if len(starts) == 1 else None
    settings = replace(
        given,
        topology=topology if isinstance(topology, str) else own_edges(topology, given.islands),
        start=start or starts.tolist() or None,
        **limits,
    )
    edges = edges_of(settings.topology, settings.islands, settings.seed, 0)
    migrants = limits["migrants"] if len(edges) else 0
    return RunConfig(
        settings=settings,
        algorithm=algorithm,
        kinds=kinds,
        generations=limits["generations"],
        stall=limits["stall"],
        evaluations=given.evaluations or NO_LIMIT,
        time_limit=given.time_limit or float("inf"),
        target=_target_score(form, given),
        start=_start(form, users_problem, start, algorithm),
        given_members=form.contracted(starts[:0] if start else starts),
        task_of=form.task_of if given.steer or given.populations else form.task_of[:0],
        interval=limits["interval"] if given.islands > 1 or regions.methods else NO_LIMIT,
        migrants=migrants,
        window=_window(problem, settings, migrants),
        edges=edges,
        state_bytes=_state_bytes(problem, settings, algorithm, kinds, edges, migrants),
        regions=regions,
    )


def _own_cost(settings: Settings, form: SearchForm) -> OwnCost:
    return OwnCost(
        settings.objective,
        form.task_of,
        evaluators=settings.evaluators,
        timeout=settings.evaluation_timeout or float("inf"),
        skips=settings.on_failure == "skip",
        is_asynchronous=settings.asynchronous and settings.evaluators > 1,
    )


def _state_bytes(
    problem: SearchProblem,
    settings: Settings,
    algorithm: Algorithm,
    kinds: list[IslandSettings],
    edges: np.ndarray,
    migrants: int,
) -> int:
    """Estimate the size of a checkpoint."""
    member_bytes = _member_bytes(problem)
    search_bytes = max(
        algorithm.state_bytes(problem, each) + each.population * (member_bytes + 100)
        for each in kinds
    )
    delayed_bytes = 3 * settings.delay * migrants * member_bytes
    sources = settings.islands if settings.steer else int(np.bincount(edges[:, 1]).max(initial=0))
    return settings.islands * (search_bytes + delayed_bytes + 32 * sources + 8192)


def _region_use(
    problem: SearchProblem, given: Settings, algorithm: Algorithm, island: IslandSettings
) -> RegionUse:
    if given.cooperation == "migration" or given.steer or why_no_regions(problem, given):
        return RegionUse()
    return algorithm.region_use(problem, island, given.islands, given.cooperation == "regions")


def why_no_regions(problem: SearchProblem, settings: Settings) -> str | None:
    if settings.objective:
        return "an objective function costs only whole plans"
    if any(each != settings.algorithms()[0] for each in settings.algorithms()):
        return "its islands have different algorithms"
    if min(problem.tasks // 2, problem.processors) < 2:
        return "it is too small to divide"
    if problem.limited_pairs is not None:
        return "it has too many different limits on distance"
    return _why_too_dense(problem)


def _why_too_dense(problem: SearchProblem) -> str | None:
    if problem.tasks > _FEW_TASKS and 8 * len(problem.pairs) >= problem.tasks**2:
        return "a quarter or more of all pairs of its tasks are linked"
    if 2 * len(problem.pairs) >= problem.tasks * (problem.tasks - 1):
        return "all its tasks are linked"
    return None


def _places_for_immigrants(kinds: list[IslandSettings], given: Settings) -> int:
    for each in kinds:
        if each.elite >= each.population:
            raise InputError(
                f"elite is {each.elite}; it must be below the population of {each.population}"
            )
    places = min(each.population - each.elite for each in kinds)
    if given.islands > 1 and (given.migrants or 1) > places:
        raise InputError(
            f"migrants is {given.migrants}, but an island has only {places} places "
            "outside its elite"
        )
    return places


def _window(problem: SearchProblem, settings: Settings, migrants: int) -> int:
    """Islands keep in step if the run may end at any migration, or calls a user's policy there."""
    may_end = settings.target is not None or settings.evaluations is not None
    own_policy = callable(settings.emigrants) or callable(settings.replace)
    if may_end or own_policy or settings.asynchronous:
        return 1
    migrant_bytes = settings.islands * migrants * _member_bytes(problem)
    usual = min(max(_BUFFER_BYTES // (migrant_bytes + 1), 1), _WIDEST_WINDOW)
    # Half a window is how far one shard can always be ahead of another.
    return max(usual, 2 * settings.delay + 2) if settings.delay else usual


def _member_bytes(problem: SearchProblem) -> int:
    return problem.tasks * problem.processors.bit_length() // 4 + 32


def _checked_starts(problem: Problem, given: Settings, kinds: list[IslandSettings]) -> np.ndarray:
    """Return the plans of `start` as rows: none, one or several."""
    start: Any = given.start
    if start is None:
        return np.zeros((0, problem.tasks), np.int64)
    if not (np.iterable(start) and np.iterable(next(iter(start), None))):
        return checked_assignment(problem, start)[None]
    plans = checked_assignments(problem, start, "start")
    for k in range(min(given.islands, len(plans))):
        count = len(plans[k :: given.islands])
        size = kinds[k % len(kinds)].population
        if count > size:
            raise InputError(
                f"start has {count:,} plans for an island whose population is {size:,}"
            )
    return plans


def _start(
    form: SearchForm, problem: Problem, start: Sequence[int] | None, algorithm: Algorithm
) -> np.ndarray | None:
    """A plan that is being revised starts from where the tasks are."""
    if start is not None:
        return form.contracted(np.array(start))
    if problem.current is None:
        return None
    if algorithm.completes_its_start:
        return form.contracted(problem.current.clip(-1))
    round_robin = np.arange(problem.tasks) % problem.processors
    return form.contracted(np.where(problem.current < 0, round_robin, problem.current))


def _target_score(form: SearchForm, settings: Settings) -> int:
    problem = form.problem
    target = settings.target
    if target is None:
        return NO_TARGET
    if settings.objective:
        return int(scores_from(target)[0])
    feasible = problem.score_ceiling
    if problem.cost_limit is not None and not problem.peak:
        feasible = min(feasible, problem.cost_limit - 1)
    return max(min(form.highest_score(target), feasible), NO_TARGET)
