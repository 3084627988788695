"""The settings of one island."""

from dataclasses import dataclass

from islands.search.own_cost import OwnCost


@dataclass(frozen=True)
class IslandSettings:
    """What may differ from one island to the next, with every default filled in. Each algorithm
    adds its own in a subclass."""

    population: int
    elite: int
    same_cost: int
    tournament: float
    own_cost: OwnCost | None
    algorithm: int  # its number among the run's different ones
    founders: int  # individuals made for the first generation
    offspring: int  # and for each later one
    # Whether a generation makes at most one evaluation for each of its offspring.
    evaluates_only_offspring: bool
    cache: int  # the number of earlier costs that it keeps
