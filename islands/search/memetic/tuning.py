"""The tuned numbers that a user can change, each with what it trades against what.

All others are constants beside their use.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from islands.errors import InputError, quoted
from islands.options.checks import Range, check_names


class SearchTuning(NamedTuple):
    # The children for each member that may fail in a row before a population starts afresh. More
    # gets the last from one population, and tries fewer.
    patience: int = 3
    # The share of its children that an operator which improves one plan makes from the elite. The
    # rest keep other plans in play.
    elite_share: float = 0.75
    # Sweeps of ruin and recreate for a plan that leaves tasks out. More saves more children, and
    # wastes more on hopeless ones.
    repair_sweeps: int = 8
    # From this number of tasks on, every second island leaves the greedy plan to the others. Fewer
    # gives more problems a good plan sooner, and fewer tries at a tight packing.
    shared_opening_tasks: int = 50_000


class AnnealingTuning(NamedTuple):
    # Uphill moves for each task and sweep, in the first and the last quarter of a full annealing.
    # More at first forgets more of the parents; more at the end leaves more to the quench.
    hot_climbs: float = 0.15
    cold_climbs: float = 0.01
    # How far from hot to cold a child of two parents starts. Later keeps more of them.
    child_start: float = 0.25
    # Table cells visited between pauses. More spends less time in Python, and stops later.
    cells_a_step: int = 4_000_000


class FusionTuning(NamedTuple):
    # The switches that a chain makes after its best. Longer ones escape more, and mostly fail.
    patience: int = 12
    # The share of the sweeps that a fused child is annealed for. More mutates, and undoes, more.
    mutation: float = 0.1


class MultilevelTuning(NamedTuple):
    # A merged task is at most this multiple of the mean size on the layer below. More makes fewer
    # layers, and leaves each more to mend.
    growth: float = 3.2
    # The parts that a domain splits into, or up to twice that if those are its own branches. More
    # make fewer stages, each harder.
    branches: int = 4
    # The starts that a stage tries, divided by its domains: the first stages cannot undo a twist.
    starts: int = 16
    # Temperatures, in units of what cutting a layer's mean link costs. Higher ones move boundaries
    # further, and need more sweeps to smooth them again.
    hot: float = 2.0
    cold: float = 0.4
    # Doubling a processor's load would cost this multiple of its share of the avoidable costs. More
    # keeps the balance better, and freezes the boundaries.
    stiffness: float = 4.0


class RuinTuning(NamedTuple):
    # What one step takes out. More allows longer chains of moves, and each step then takes longer
    # and fails more often.
    most_processors: int = 7
    most_tasks: int = 64
    # The share of places that a task overlooks. More varies the result, and wastes more steps.
    blinking: float = 0.03
    # The share of the steps uphill that are taken at first, at most, and at the end. More leaves
    # deeper optima, and needs more steps to come down again.
    most_climbs: float = 0.15
    last_climbs: float = 0.0005


class ChainTuning(NamedTuple):
    # The processors that a task tries, and the most tasks that a chain moves. More find rarer
    # chains, and fewer in a second.
    places: int = 4
    longest: int = 8
    # The share of chains that go uphill, at the start of a child and at its end. More at first
    # forgets more of its parent; more at the end leaves more undone.
    first_climbs: float = 0.02
    last_climbs: float = 0.003


class RegionTuning(NamedTuple):
    # `auto` tries regions from this number of tasks on. Fewer lets them help smaller problems,
    # where their trials mostly take time from a population that needs it.
    fewest_tasks: int = 1000
    # The rounds between two costings of a plan that cools. More keep the islands waiting less, and
    # notice later that a target is reached.
    costed_rounds: int = 24
    # The tasks of a subregion that is annealed. Smaller ones fit in the cache and have fewer links
    # to read, and allow fewer moves.
    annealed_tasks: int = 2500
    # The tasks of a region for any algorithm but the memetic search. A GA solves smaller ones more
    # nearly, and more of their links lead to fixed tasks.
    tasks: int = 40


# A domain that was split into one part would be split for ever.
_LEAST = {"branches": 2}


class Tuning(NamedTuple):
    search: SearchTuning = SearchTuning()
    annealing: AnnealingTuning = AnnealingTuning()
    fusion: FusionTuning = FusionTuning()
    multilevel: MultilevelTuning = MultilevelTuning()
    ruin: RuinTuning = RuinTuning()
    chains: ChainTuning = ChainTuning()
    regions: RegionTuning = RegionTuning()

    def checked(self, name: str, changes: Any) -> dict[str, dict[str, Any]]:
        """Check changes such as {"ruin": {"blinking": 0.05}}. A number may change by a factor of
        up to a thousand, which keeps counts above zero."""
        is_mapping = isinstance(changes, Mapping)
        if not is_mapping or not all(isinstance(each, Mapping) for each in changes.values()):
            example = "{'ruin': {'most_tasks': 32}}"
            raise InputError(f"{name} is {quoted(changes)}; write it as {example}")
        found: dict[str, dict[str, Any]] = {}
        for part, numbers in changes.items():
            for key, value in numbers.items():
                check_names([part], self._fields, f"part of {name}")
                usual = getattr(self, part)._asdict()
                check_names([key], list(usual), f"number of {name}.{part}")
                least = _LEAST.get(key, usual[key] / 1000)
                allowed = Range(type(usual[key]), least, usual[key] * 1000)
                found.setdefault(part, {})[key] = allowed.checked(f"{name}.{part}.{key}", value)
        return found

    def changed(self, changes: Mapping[str, Mapping[str, Any]] | None) -> "Tuning":
        parts = {}
        for part, numbers in (changes or {}).items():
            parts[part] = getattr(self, part)._replace(**numbers)
        return self._replace(**parts)
