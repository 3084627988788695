"""The tuned numbers of the memetic search, each with what it trades against what."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from islands.checks import Range, check_names
from islands.errors import InputError, quoted
from islands.search.memetic.chains.tuning import ChainTuning
from islands.search.memetic.multilevel.tuning import MultilevelTuning
from islands.search.memetic.region_tuning import RegionTuning
from islands.search.memetic.ruin.tuning import RuinTuning


class SearchTuning(NamedTuple):
    # A population starts afresh once so many children for each member have failed in a row. More
    # gets the last from one population, and tries fewer.
    patience: int = 3
    # The share of its children that an operator which improves one plan makes from the elite. The
    # rest keep other plans in play.
    elite_share: float = 0.75
    # Every operator does so while some member's avoidable cost is so many times the elite's. Less
    # wastes fewer children on hopeless starts, and tries fewer new ones.
    far_behind: float = 2.0
    # Sweeps of ruin and recreate for a plan that leaves tasks out. More saves more children, and
    # wastes more on hopeless ones.
    repair_sweeps: int = 8
    # From so many tasks on, every second island leaves the greedy plan to the others. Fewer gives
    # more problems a good plan sooner, and fewer tries at a tight packing.
    shared_opening_tasks: int = 50_000


class CompetitionTuning(NamedTuple):
    # The weight of an operator that structure does not suggest, beside 1 for one that it does. More
    # finds a wrong guess sooner, and slows a right one.
    challenger: float = 0.07
    # After so many children, that weight falls toward the least, and only gains earn it more. A
    # longer trial finds gains that come late, and slows a right guess for longer.
    fair_trial: int = 3
    least_weight: float = 0.015
    # Its weight until it has made its first, short child.
    untried: float = 0.25
    # A challenger takes the suggested ones' place if their plans from scratch have so many times
    # the avoidable cost of its own. Less drops a wrong guess more surely, and a right one by
    # chance.
    overruling: float = 1.15
    # The weight that the operator that gains fastest gets on top. More follows a gain further, and
    # starves an operator whose gains come late.
    reward: float = 3.0
    # A gain earns all that only if, kept up for as long again as the run has lasted, it would
    # remove this share of the avoidable cost. Less lets polishing crowd out the larger changes.
    worthwhile_gain: float = 0.02
    # While no plan is feasible, the weight of an operator that seeks feasibility for its own sake,
    # beside 1 for any other. More finds a packing sooner, and gives the others fewer tries.
    rescuer: float = 9.0


class StructureTuning(NamedTuple):
    # Up to so many tasks, annealing alone is as good as anything, and compiles sooner.
    few_tasks: int = 120
    # Tabu search keeps tables of all pairs of processors. That pays up to the first size on any
    # graph, and up to the second on a dense one.
    sparse_permutation: int = 300
    permutation: int = 2000
    # Each table, such as a rule by zone makes, adds as much work to a swap again.
    permutation_tables: int = 4
    # A link is heavy at so many times all lighter choices. Less would merge pairs that should part.
    heavy_factor: int = 20
    # With more tables, looking for heavy links costs more than it is likely to find.
    most_tables: int = 16


class AnnealingTuning(NamedTuple):
    # Uphill moves for each task and sweep, in the first and the last quarter of a full annealing.
    # More at first forgets more of the parents; more at the end leaves more to the quench.
    hot_climbs: float = 0.15
    cold_climbs: float = 0.01
    # Conflicts pin most tasks down, so this share of those moves is all that can be expected.
    conflict_mobility: float = 0.1
    # The power of (moves wanted / moves seen) by which a temperature is corrected after a child.
    # More learns sooner, and follows chance more.
    learning_power: float = 0.3
    # How far from hot to cold a child of two parents starts. Later keeps more of them.
    child_start: float = 0.25
    # Of the children, where some links are heavy. The rest find the plans that part such a pair.
    merged_share: float = 0.9
    # A penalty's factor after a sweep with overload, and after one without. Nearer to 1 explores
    # the edge of feasibility more finely, and takes longer to find it.
    penalty_rise: float = 1.1
    penalty_fall: float = 0.8
    # Swaps for each task and sweep, and sweeps for each round of ejections: both are dear, and
    # make moves that shifts cannot.
    most_swap_tries: int = 8
    ejection_every: int = 4
    # Sweeps at no temperature, which end in a local optimum nearly always.
    quench_sweeps: int = 3
    # Up to so many tasks, copying the plan is cheap enough to watch every move for a record.
    watch_every_move: int = 256
    # On a large graph, a table of more move costs than this is too slow beside `levels`.
    largest_table: int = 20_000
    # Past this, even a few sweeps would take too much of a short run. Execution costs of at
    # least this share of the traffic's make the table worth more, up to the second size.
    largest_table_tried: int = 100_000
    telling_execution: float = 0.05
    largest_unlike_table_tried: int = 2_000_000
    # A child gets at least this work, unless that is more sweeps than the next for each two tasks.
    # More makes small runs longer. With less, the Python around a child takes longer than it does,
    # and threads wait for each other.
    least_child_work: int = 600_000
    most_sweeps_a_pair: int = 5
    # Such a child is the best of several starts, each with so many sweeps for each task. Fewer try
    # more starts, and settle each less well.
    restart_sweeps: int = 2
    # Table cells visited between pauses. More spends less time in Python, and stops later.
    cells_a_step: int = 4_000_000
    # The share of its visits that are taken to move a task, in that count.
    moving_share: float = 0.1


class TabuTuning(NamedTuple):
    # The range of the share of processors that a child takes from one parent. Near a half mixes
    # most; further out stays closer to a parent.
    least_inherited: float = 0.3
    most_inherited: float = 0.7
    # If both parents are one plan, this share of it is shuffled: enough to leave its optimum.
    shuffled: float = 0.25
    # Table cells visited between pauses. More spends less time in Python, and stops later.
    cells_a_step: int = 20_000_000


class FusionTuning(NamedTuple):
    # A chain ends so many switches after its best. Longer ones escape more, and mostly fail.
    patience: int = 12
    # Passes over all seeds, while they gain. Later ones gain little.
    passes: int = 3
    # The share of the sweeps that a fused child is annealed for. More mutates, and undoes, more.
    mutation: float = 0.1
    # Chains between pauses. More spends less time in Python, and stops later.
    seeds_a_step: int = 2000


class ExpansionTuning(NamedTuple):
    # Rounds over all processors, for a founder, for a child of parents, and for a
    # plan begun on one processor. Each gains less than the last, and costs the same.
    founder_rounds: int = 4
    child_rounds: int = 1
    fresh_rounds: int = 2
    # Of the children that also fuse with such a fresh plan: new ideas, at twice the cost.
    fresh_share: float = 0.5
    # A full child's sweeps of `levels`. One with fewer ends after the square of its sweeps times
    # this many cuts and pauses, since one cut can take a second. More shows sooner what cuts gain.
    sweeps: int = 30
    early_steps: float = 0.25


# A domain that was split into one part would be split for ever.
_LEAST = {"branches": 2}


class Tuning(NamedTuple):
    search: SearchTuning = SearchTuning()
    competition: CompetitionTuning = CompetitionTuning()
    structure: StructureTuning = StructureTuning()
    annealing: AnnealingTuning = AnnealingTuning()
    tabu: TabuTuning = TabuTuning()
    fusion: FusionTuning = FusionTuning()
    expansion: ExpansionTuning = ExpansionTuning()
    multilevel: MultilevelTuning = MultilevelTuning()
    ruin: RuinTuning = RuinTuning()
    chains: ChainTuning = ChainTuning()
    regions: RegionTuning = RegionTuning()

    def checked(self, name: str, changes: Any) -> dict[str, dict[str, Any]]:
        """Check changes such as {"ruin": {"blinking": 0.05}}. A number may change by a factor of
        up to a thousand, which keeps counts above zero."""
        if not isinstance(changes, Mapping) or not all(
            isinstance(c, Mapping) for c in changes.values()
        ):
            raise InputError(f"{name} is {quoted(changes)}; write it as {{'ruin': {{'draws': 3}}}}")
        check_names(changes, self._fields, f"part of {name}")
        found: dict[str, dict[str, Any]] = {part: {} for part in changes}
        for part, numbers in changes.items():
            usual = getattr(self, part)._asdict()
            check_names(numbers, list(usual), f"number of {name}.{part}")
            for key, value in numbers.items():
                least = _LEAST.get(key, usual[key] / 1000)
                allowed = Range(type(usual[key]), least, usual[key] * 1000)
                found[part][key] = allowed.checked(f"{name}.{part}.{key}", value)
        return found

    def changed(self, changes: Mapping[str, Mapping[str, Any]] | None) -> "Tuning":
        parts = (changes or {}).items()
        return self._replace(**{part: getattr(self, part)._replace(**new) for part, new in parts})
