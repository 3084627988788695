"""Where regions help the memetic search, and by which methods. docs/studies.md has the reasons."""

from islands.problem.model import Problem
from islands.problem.tallies import Shape
from islands.search.algorithm import RegionUse
from islands.search.layouts import layout_of
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.multilevel.graph import execution_over_traffic, graph_of, irregularity
from islands.search.memetic.multilevel.mapping import holds_few_tasks
from islands.search.population.settings import IslandSettings


def region_use(problem: Problem, island: IslandSettings, islands: int, is_asked: bool) -> RegionUse:
    own, tuning = island.own, island.own["tuning"]
    if not is_asked and (own["is_forced"] or problem.tasks < tuning.regions.fewest_tasks):
        return RegionUse()
    # Any operator's first child may be far the best, so each should have had its turn.
    use = RegionUse(("operator",), opening=len(own["operators"]) - 1)
    if own["is_forced"]:
        return use
    # A peak, and the multipliers that chains go by, concern all processors at once.
    if Chains.suits(problem, tuning):
        return use if is_asked else RegionUse()
    # Single moves seldom empty a processor, or trade one use of a limit for a better.
    if any(tally.shape is Shape.LIMIT for tally in problem.tallies):
        is_wide = problem.processors >= islands * tuning.regions.limited_processors
        return use if is_asked or (islands > 1 and is_wide) else RegionUse()
    if problem.tallies or not len(problem.pairs):
        is_worthwhile = is_asked or islands > 1 or not problem.tallies
        methods = (
            ("operator", "annealing") if len(problem.pairs) or not problem.tallies else use.methods
        )
        return use._replace(methods=methods) if is_worthwhile else RegionUse()
    # An operator that recombines does better on the whole problem, with migration, than on parts.
    use = use._replace(methods=("annealing", "operator") if is_asked else ("annealing",))
    share = execution_over_traffic(problem, tuning.multilevel)
    if problem.resources and share > tuning.regions.deciding_execution:
        return use._replace(opening=-1)  # annealing does as well from the greedy plan
    graph = layout_of(problem, graph_of, tuning.multilevel)
    is_mesh = irregularity(graph) <= tuning.multilevel.melting_irregularity
    if is_asked or (is_mesh and not holds_few_tasks(graph)):
        return use._replace(only_polishes=True)
    return RegionUse()
