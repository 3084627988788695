"""Where regions help the memetic search, and by which methods. docs/studies.md has the reasons."""

from islands.problem.form.search_problem import SearchProblem
from islands.problem.tallies import Shape
from islands.search.algorithm import RegionUse
from islands.search.layouts import layout_of
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.multilevel.cycle import IRREGULAR
from islands.search.memetic.multilevel.graph import execution_over_traffic, graph_of, irregularity
from islands.search.memetic.multilevel.mapping import holds_few_tasks
from islands.search.memetic.tuning import Tuning

# Under a limit on the whole plan, `auto` needs this number of processors for each island: a task
# must often find its own processor in its region, for another to use what it frees.
_LIMITED_PROCESSORS = 64
# Regions begin from the greedy plan if tasks' choices of processor can cost this multiple of what
# cutting all links does. Less saves the operators' first children where they are needed.
_DECIDING_EXECUTION = 1.5
# With tallies or rules between tasks, the first plans are rough, so regions wait for this number of
# further children. Fewer begin regions sooner, and let an easy gain win them the whole run.
_SHORT_CHILDREN = 6


def region_use(
    problem: SearchProblem,
    tuning: Tuning,
    operators: int,
    is_forced: bool,
    islands: int,
    is_asked: bool,
) -> RegionUse:
    """`is_forced` tells whether the user named the operator, and `is_asked` whether the user asked
    for regions."""
    if not is_asked and (is_forced or problem.tasks < tuning.regions.fewest_tasks):
        return RegionUse()
    # Any operator's first child may be far the best, so each should have had its turn.
    use = RegionUse(("operator",), opening=operators - 1)
    # A peak, and the multipliers that chains go by, concern all processors at once.
    if is_forced or Chains.suits(problem, tuning):
        return use if is_asked else RegionUse()
    if problem.tallies or problem.conflicts is not None:
        use = use._replace(opening=use.opening + _SHORT_CHILDREN)
    if problem.tallies:
        return _use_with_tallies(use, problem, islands, is_asked)
    if not len(problem.pairs):
        return use._replace(methods=("operator", "annealing"))
    return _use_with_traffic(use, problem, tuning, is_asked)


def _use_with_tallies(
    use: RegionUse, problem: SearchProblem, islands: int, is_asked: bool
) -> RegionUse:
    is_worthwhile = islands > 1
    # Annealing's single moves seldom empty a processor, or trade one use of a limit for a better.
    if any(tally.shape is Shape.LIMIT for tally in problem.tallies):
        is_worthwhile = islands > 1 and problem.processors >= islands * _LIMITED_PROCESSORS
    elif len(problem.pairs):
        use = use._replace(methods=("operator", "annealing"))
    return use if is_asked or is_worthwhile else RegionUse()


def _use_with_traffic(
    use: RegionUse, problem: SearchProblem, tuning: Tuning, is_asked: bool
) -> RegionUse:
    # An operator that recombines does better on the whole problem, with migration, than on parts.
    use = use._replace(methods=("annealing", "operator") if is_asked else ("annealing",))
    share = execution_over_traffic(problem, tuning.multilevel)
    if problem.resources and share > _DECIDING_EXECUTION:
        return use._replace(opening=-1)  # annealing does as well from the greedy plan
    graph = layout_of(problem, graph_of, tuning.multilevel)
    is_mesh = irregularity(graph) <= IRREGULAR
    if is_asked or (is_mesh and not holds_few_tasks(graph)):
        return use._replace(only_polishes=True)
    return RegionUse()
