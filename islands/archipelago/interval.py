"""The default interval between migrations, fitted to the length of a run.

It follows from the settings alone, so that a run is the same on any machine. A time limit therefore
does not count: nothing tells beforehand how many generations it allows.
"""

from collections.abc import Sequence

from islands.archipelago.settings import Settings
from islands.problem.form.search_problem import SearchProblem
from islands.search.population.settings import IslandSettings

_MIGRATIONS_IN_A_SHORT_RUN = 10
# A user's cost is slow, so runs have few generations, and a migration is cheap beside them.
_INTERVAL_UNDER_OWN_COST = 10
# A descent costs every move of every task about this many times.
_PASSES_OF_A_DESCENT = 3


def fitted_interval(
    usual: int,
    problem: SearchProblem,
    given: Settings,
    kinds: Sequence[IslandSettings],
    generations: int,
    stall: int,
) -> int:
    """Return the algorithm's `usual` interval, or a shorter one if the run may end before it."""
    if given.objective:
        usual = min(usual, _INTERVAL_UNDER_OWN_COST)
    length = generations
    if given.evaluations:
        length = min(length, _generations_within(given.evaluations, problem, given, kinds))
    if stall < usual:
        length = min(length, stall)
    if length > usual:
        return usual
    return max(length // _MIGRATIONS_IN_A_SHORT_RUN, 1)


def _generations_within(
    evaluations: int, problem: SearchProblem, given: Settings, kinds: Sequence[IslandSettings]
) -> int:
    """Estimate how many generations these evaluations pay for, if the cache spares none."""
    moves = problem.tasks * (problem.processors - 1)
    descends = [own.options["improve"] == "descent" for own in given.of_islands()]
    for_founders = 0
    per_generation = 0
    for k in range(given.islands):
        kind = k % len(kinds)
        per_child = 1
        if descends[kind] and not kinds[kind].evaluates_only_offspring:
            per_child += _PASSES_OF_A_DESCENT * moves
        for_founders += kinds[kind].founders * per_child
        per_generation += kinds[kind].offspring * per_child
    return (evaluations - for_founders) // per_generation
