"""The ways in which an island can improve a region."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from islands.compiled.jit import compile_for
from islands.problem.form.parts import Part, part_of
from islands.problem.form.search_problem import SearchProblem
from islands.problem.scoring import compile_scoring, scores_of
from islands.regions.annealing import RegionSchedule, anneal_region, new_region
from islands.regions.layout import lay_out_regions
from islands.regions.partition import Partition, PartitionShape, new_processor_clusters, new_stream
from islands.search.algorithm import Algorithm, Budget, after
from islands.search.exact.bounds import Bounds
from islands.search.exact.division import ties_all_tasks
from islands.search.exact.elimination import solve_by_elimination
from islands.search.layouts import layout_of, mark_as_brief
from islands.search.memetic.operator import Breeding, Candidate, Heat, best_of
from islands.search.memetic.settings import MemeticSettings
from islands.search.memetic.tuning import RegionTuning
from islands.search.population.arrays import new_populations
from islands.search.population.encoding import UNSCORED, encoding_of, unpack
from islands.search.population.settings import IslandSettings

# How long another algorithm works on a region before it pauses.
_STEP_NS = 20_000_000
# Of elimination's tables, for a region. More solves wider ones, and holds up a round.
_MOST_CELLS = 5_000_000
# A round of annealing, where work is counted. More spends less on partitioning, and mixes less.
_ANNEALING_ROUND_WORK = 2_000_000
# The fewest processors of a subregion. Fewer fit better in the cache, and allow fewer moves.
_ANNEALED_PROCESSORS = 32
# Where each island has one subregion, and execution costs may draw a task anywhere, regions share
# the room on this number of processors. More allow more moves, and leave each less room.
_SHARED_PROCESSORS = 64
# The range of the processors in an operator's region, and the least where there are no links, so
# that only packing can gain. More allow larger changes, each slower.
_FEWEST_PROCESSORS = 12
_MOST_PROCESSORS = 200
_FEWEST_PACKED = 100
# Its work in a round, and more for each task and link of the whole, which making the part reads.
# More spends less on that, and mixes the regions less often.
_ROUND_WORK = 30_000_000
_PART_WORK = 200
# The sweeps of an operator that makes several children in a round. More make fewer, and better.
_SWEEPS = 30
# The most work that a child of the whole problem is worth, in counting generations.
_MOST_CHILD_WORK = 500_000_000


class Effort(NamedTuple):
    """How much to do for one region. It ends early after `seconds` of work."""

    generations: float
    seconds: float
    temperature: float = 0.0
    splits: int = 1  # how often a region that has subregions is split anew


class Outcome(NamedTuple):
    """New places for some of a region's tasks."""

    tasks: np.ndarray
    where: np.ndarray
    generations: float  # that it was worth
    gain: int = 0
    evaluations: int = 0
    # Of annealing: for a sweep, the rise in cost from the moves that it made, and the mean rise of
    # those that it tried.
    climbing: float = 0.0
    mean_rise: float = math.inf
    sweeps: float = 0
    copying: float = 0.0  # the share of its time that went to splitting and copying the region


# It yields wherever it may pause. What it is sent there says whether its time is up.
Improving = Generator[None, bool, Outcome]


class _Found(NamedTuple):
    plan: Candidate
    evaluations: int = 0


class RegionMethod(ABC):
    """A method is made for each kind of island. It keeps nothing from one round to the next."""

    anneals: ClassVar[bool] = False  # so that the plan may get worse on the way

    def __init__(
        self, problem: SearchProblem, algorithm: Algorithm, island: IslandSettings
    ) -> None:
        self.problem = problem
        self.algorithm = algorithm
        self.island = island
        self.tuning = (
            island.tuning.regions if isinstance(island, MemeticSettings) else RegionTuning()
        )

    def prepare(self) -> None:
        """Compile and lay out what `improve` needs, before the clock starts."""
        compile_scoring(self.problem)

    @abstractmethod
    def partition_shape(self, islands: int) -> PartitionShape: ...

    @abstractmethod
    def round_generations(self, interval: int) -> float:
        """Say how many generations' work a round usually is."""

    @abstractmethod
    def improve(
        self, partition: Partition, region: int, effort: Effort, rng: np.random.Generator
    ) -> Improving: ...

    @property
    def memetic(self) -> MemeticSettings:
        assert isinstance(self.island, MemeticSettings)
        return self.island

    @property
    def child_work(self) -> int:
        return min(self.memetic.sweeps[0] * self.memetic.sweep_work[0], _MOST_CHILD_WORK)


class SharedAnnealing(RegionMethod):
    anneals = True

    def prepare(self) -> None:
        self._layout = layout_of(self.problem, lay_out_regions)
        self._region = new_region(self._layout)
        clusters = new_processor_clusters(np.zeros(0, bool), new_stream(0))
        plan = np.zeros(0, np.uint16)
        tasks = np.zeros(0, np.int64)
        schedule = RegionSchedule(subregions=0, splits=0, work=0, until=0)
        compile_for(anneal_region, self._layout, self._region, plan, tasks, clusters, schedule)

    def partition_shape(self, islands: int) -> PartitionShape:
        tasks, processors = self.problem.shape
        if processors < 2 * islands:
            return PartitionShape(min(islands, tasks), math.ceil(tasks / islands), by_tasks=True)
        wanted = min(tasks // self.tuning.annealed_tasks, processors // _ANNEALED_PROCESSORS)
        size = math.ceil(processors / islands)
        subregions = max(wanted // islands, 1)
        regions = math.ceil(processors / size)
        has_own_costs = len(self.problem.execution) > processors
        if subregions > 1 or not has_own_costs:
            return PartitionShape(regions, size, subregions=subregions)
        most = max(min(_SHARED_PROCESSORS // size, regions // 2), 1)
        sharers = max(n for n in range(1, most + 1) if regions % n == 0)
        return PartitionShape(regions, size, sharers=sharers)

    def round_generations(self, interval: int) -> float:
        return _ANNEALING_ROUND_WORK / self.child_work

    def improve(
        self, partition: Partition, region: int, effort: Effort, rng: np.random.Generator
    ) -> Improving:
        own = self._region
        status = own.round
        began = time.perf_counter_ns()
        own.free[:] = partition.free(region)
        if len(own.totals):
            own.totals[:] = partition.plan.totals + partition.reserved(self.problem, region)
        status["rng"], seed = rng.bit_generator.random_raw(2)
        status["temperature"] = effort.temperature
        where = partition.plan.where.copy()
        tasks = np.flatnonzero(partition.of_task == region)
        clusters = new_processor_clusters(partition.has(region), new_stream(seed))
        work = int(min(effort.generations * self.child_work, 2**60))
        until = after(began, effort.seconds)
        schedule = RegionSchedule(partition.subregions, effort.splits, work, until)
        anneal_region(self._layout, own, where, tasks, clusters, schedule)
        moved = np.flatnonzero(where != partition.plan.where)
        return Outcome(
            moved,
            where[moved],
            status["work"] / self.child_work,
            climbing=status["climbing"] / effort.splits,
            mean_rise=status["mean_rise"],
            sweeps=status["sweeps"] / partition.subregions,
            copying=1 - status["sweeping_ns"] / (time.perf_counter_ns() - began + 1),
        )
        yield  # makes this a generator, though annealing never pauses


class _OnAPart(RegionMethod):
    """A method that gets the region as a problem of its own. Only a gain is kept."""

    def improve(
        self, partition: Partition, region: int, effort: Effort, rng: np.random.Generator
    ) -> Improving:
        tasks = np.flatnonzero(partition.of_task == region)
        if not len(tasks) or partition.has(region).sum() < 2:
            return Outcome(tasks[:0], tasks[:0], effort.generations)
        part = self._part(partition, region, tasks)
        where = part.restricted(partition.plan.where)
        before = Candidate(where, int(scores_of(part.problem, where[None])[0]))
        found = yield from self._search(part.problem, before, effort, rng)
        places = part.processors[found.plan.where].astype(np.uint16)
        gain = before.score - found.plan.score
        return Outcome(tasks, places, effort.generations, gain, found.evaluations)

    def _part(self, partition: Partition, region: int, tasks: np.ndarray) -> Part:
        whole = self.problem
        reserved = partition.reserved(self.problem, region)
        tallies = []
        for tally in whole.tallies:
            taken, reserved = np.split(reserved, [len(tally.values)])
            tallies.append(tally._replace(values=tally.values - taken))
        capacities = whole.capacities - partition.plan.free + partition.free(region)
        whole = replace(whole, capacities=capacities, tallies=tuple(tallies))
        where = partition.plan.where.astype(np.int64)
        processors = np.flatnonzero(partition.has(region))
        part = part_of(whole, tasks, where, processors, costs_the_rest=False)
        peak = part.problem.peak
        if peak and partition.keeps_the_peak:
            peak = replace(peak, floor=partition.plan.score // peak.span)
            part = part._replace(problem=replace(part.problem, peak=peak))
        mark_as_brief(part.problem)
        return part

    @abstractmethod
    def _search(
        self, part: SearchProblem, start: Candidate, effort: Effort, rng: np.random.Generator
    ) -> Generator[None, bool, _Found]:
        """Find a plan that is no worse than the start."""


class OperatorOnAPart(_OnAPart):
    """The memetic search's first operator improves the part, unless elimination can solve it."""

    def partition_shape(self, islands: int) -> PartitionShape:
        tasks, processors = self.problem.shape
        if processors < 2 * _FEWEST_PROCESSORS and len(self.problem.pairs):
            regions = min(max(islands, 2), tasks)
            return PartitionShape(regions, math.ceil(tasks / regions), by_tasks=True)
        fewest = _FEWEST_PROCESSORS if len(self.problem.pairs) else _FEWEST_PACKED
        fewest = min(fewest, max(processors // 2, 2))
        size = min(max(processors // islands, fewest), _MOST_PROCESSORS)
        return PartitionShape(min(islands, max(processors // size, 1)), size)

    def round_generations(self, interval: int) -> float:
        cutting = _PART_WORK * (self.problem.tasks + len(self.problem.pairs))
        return min((_ROUND_WORK + cutting) / self.child_work, 1)

    def _search(
        self, part: SearchProblem, start: Candidate, effort: Effort, rng: np.random.Generator
    ) -> Generator[None, bool, _Found]:
        solved = yield from _eliminated(part)
        if solved:
            return _Found(best_of(solved, start))
        kind = self.memetic.operators[0]
        tuning = self.memetic.tuning
        if kind.refusal(part, tuning):
            return _Found(start)
        operator = kind(part, tuning)
        best = start
        sweeps = effort.generations * self.child_work / kind.defaults(part, tuning).sweep_work
        children = 1 if kind.improves_one_plan else round(sweeps / _SWEEPS + 0.5)
        heat = Heat(0, 0, np.zeros((part.resources, part.processors)))
        for _ in range(children):
            breeding = Breeding([best], int(sweeps / children) + 1, -UNSCORED, heat, rng)
            steps = operator.child(breeding)
            try:
                while not (yield):
                    next(steps)
                break
            except StopIteration as end:
                # The operator may overlook a tally.
                best = best_of(operator.scored(end.value.where.astype(np.int64)), best)
        return _Found(best)


def _eliminated(part: SearchProblem) -> Generator[None, bool, Candidate | None]:
    """Solve a part exactly. None if it is too wide for that, or the time is up."""
    if ties_all_tasks(part):
        return None
    bounds = Bounds(part)
    for _ in solve_by_elimination(bounds, _MOST_CELLS):
        if (yield):
            return None
    where = bounds.incumbent
    return Candidate(where, bounds.upper) if bounds.closed and where is not None else None


class AlgorithmOnAPart(_OnAPart):
    """The island's algorithm searches the part, from a fresh population that includes its plan."""

    def partition_shape(self, islands: int) -> PartitionShape:
        tasks, processors = self.problem.shape
        size = self.tuning.tasks
        count = round(size * processors / tasks)
        if self.problem.resources and count >= 2:
            count = max(min(count, processors // islands), 2)
            return PartitionShape(min(islands, processors // count), count)
        size = max(min(size, tasks // islands), 2)
        return PartitionShape(min(islands, tasks // size), size, by_tasks=True)

    def round_generations(self, interval: int) -> float:
        return interval

    def _search(
        self, part: SearchProblem, start: Candidate, effort: Effort, rng: np.random.Generator
    ) -> Generator[None, bool, _Found]:
        encoding = encoding_of(part)
        kinds = [self.island]
        # The first generation counts too, so that a budget of offspring is kept.
        last = int(effort.generations) - math.ceil(self.island.founders / self.island.offspring)
        if last < 0:
            return _Found(start)
        populations = new_populations(encoding, kinds, range(1), [rng.bit_generator.random_raw()])
        search = self.algorithm.start(part, kinds, populations, start.where)
        status = populations.status[0]
        while status["generation"] < last and not (yield):
            now = time.perf_counter_ns()
            end = after(now, effort.seconds)
            budget = Budget(origin=0, deadline=now + _STEP_NS, target=-UNSCORED, end=end)
            search.advance(0, last, budget)
        found = Candidate(unpack(encoding, populations.best[0]), int(status["best_score"]))
        return _Found(best_of(found, start), int(status["evaluations"]))


METHODS: dict[str, type[RegionMethod]] = {
    "annealing": SharedAnnealing,
    "operator": OperatorOnAPart,
    "algorithm": AlgorithmOnAPart,
}


def methods_for(
    problem: SearchProblem, algorithm: Algorithm, names: Sequence[str], island: IslandSettings
) -> list[RegionMethod]:
    return [METHODS[name](problem, algorithm, island) for name in names]
