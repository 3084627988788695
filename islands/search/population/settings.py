"""The settings of one island."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class IslandSettings(NamedTuple):
    """What may differ from one island to the next, with every default filled in."""

    population: int
    elite: int
    same_cost: int
    tournament: float
    founders: int  # individuals made for the first generation
    offspring: int  # and for each later one
    own: Mapping[str, Any]  # the algorithm's options
    # Whether a generation makes at most one evaluation for each of its offspring.
    evaluates_only_offspring: bool = True
