"""The GA's state beside its population."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.compiled.arrays import frozen, record_type
from islands.compiled.jit import macro
from islands.problem.counting import Counting, PeakCounting, counting_of, peak_counting_of
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import State
from islands.search.costs import Costs, allowed_placements, lay_out
from islands.search.layouts import layout_of
from islands.search.paper.settings import PaperSettings
from islands.search.placement import Placement, new_placements, placement_at
from islands.search.population.arrays import Populations, population_at
from islands.search.population.cache import Cache, cache_at, cache_state, new_caches
from islands.search.population.encoding import pack

RATES = record_type(crossover="f8", mutation="f8", frozen_mutation="f8")


class Allowed(NamedTuple):
    """Task i may use `processors[i, :counts[i]]`."""

    processors: np.ndarray
    counts: np.ndarray
    is_unrestricted: bool


class Scratch(NamedTuple):
    """A shard's islands share this scratch space. Nothing in it outlives a generation."""

    tasks: np.ndarray  # those that may mutate, or those that a child has moved
    old_cells: np.ndarray
    new_cells: np.ndarray
    where: np.ndarray  # a child's genes, unpacked
    loads: np.ndarray
    totals: np.ndarray  # of the tallies' bins
    peak_loads: np.ndarray


class Island(NamedTuple):
    """One island or, with one more leading axis on the first five fields, a shard's."""

    population: Any
    rates: Any
    cache: Cache
    # The assignment that evaluation starts from, and the same as an individual.
    placement: Placement
    reference: np.ndarray
    allowed: Allowed
    counting: Counting | None  # None unless the problem has a tally or a peak
    peak: PeakCounting
    only_adds: bool  # whether no task or pair can lower one of the peak's loads
    scratch: Scratch
    start: np.ndarray  # no row, or the individual that the shard's first island starts from


def _allowed_processors(problem: SearchProblem) -> Allowed:
    is_allowed = allowed_placements(problem)
    allowed_first = np.argsort(~is_allowed, axis=1, kind="stable")
    return Allowed(
        processors=frozen(allowed_first, np.uint16),
        counts=frozen(is_allowed.sum(axis=1), np.int64),
        is_unrestricted=bool(is_allowed.all()),
    )


def laid_out_islands(
    problem: SearchProblem,
    kinds: Sequence[PaperSettings],
    populations: Populations,
    start: np.ndarray | None,
) -> tuple[Costs, Island]:
    costs = layout_of(problem, lay_out)
    counting = counting_of(problem.tallies, problem.tasks)
    peak = peak_counting_of(problem)
    count, _, width = populations.members.shape
    rates = [(each.crossover, each.mutation, each.frozen_mutation) for each in kinds]
    islands = Island(
        population=populations,
        rates=np.array(rates, RATES)[populations.kind],
        cache=new_caches(kinds, populations),
        placement=new_placements(costs, count),
        reference=np.zeros((count, width), np.int64),
        allowed=layout_of(problem, _allowed_processors),
        counting=counting if len(counting.limits) or len(peak.held) else None,
        peak=peak,
        only_adds=problem.peak is not None and problem.peak.only_adds,
        scratch=Scratch(
            tasks=np.zeros(costs.tasks, np.uint32),
            old_cells=np.zeros(costs.tasks, np.uint32),
            new_cells=np.zeros(costs.tasks, np.uint32),
            where=np.zeros(costs.tasks, np.uint32),
            loads=np.zeros(costs.capacities.shape, np.int64),
            totals=np.zeros(len(counting.limits), np.int64),
            peak_loads=np.zeros(len(peak.held), np.int64),
        ),
        start=populations.best[:0] if start is None else pack(costs, start[None]),
    )
    return costs, islands


def state_of(islands: Island) -> State:
    return (
        islands.placement._asdict() | cache_state(islands.cache) | {"reference": islands.reference}
    )


@macro
def island_at(islands: Island, k: int) -> Island:
    return Island(
        population_at(islands.population, k),
        islands.rates[k],
        cache_at(islands.cache, k),
        placement_at(islands.placement, k),
        islands.reference[k],
        islands.allowed,
        islands.counting,
        islands.peak,
        islands.only_adds,
        islands.scratch,
        islands.start,
    )


def forget_unless_elite_stays(islands: Island, k: int, replaced: int) -> None:
    """Empty an island's cache if its elite may have got worse, since no cached child enters it."""
    rules = islands.population.rules[k]
    if replaced > rules["population"] - rules["elite"]:
        for array in cache_state(islands.cache).values():
            array[k] = 0
