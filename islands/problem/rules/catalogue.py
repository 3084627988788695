"""Every rule, and which of them a problem has."""

from collections.abc import Collection

from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import Problem
from islands.problem.numbers.scaling import Margin
from islands.problem.rules.apart import APART, APART_IN_DOMAINS
from islands.problem.rules.capacities import CAPACITIES
from islands.problem.rules.conflicts import CONFLICTS, conflicting_pairs
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.rules.group_limits import GROUP_LIMITS
from islands.problem.rules.limits import LIMITS
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.rules.moved_sizes import MOVED_SIZES
from islands.problem.rules.moves import MOVES, tie_break_factor
from islands.problem.rules.objectives import OBJECTIVE
from islands.problem.rules.options import Options
from islands.problem.rules.placements import PLACEMENTS
from islands.problem.rules.prices import PRICES
from islands.problem.rules.rule import Rule
from islands.problem.rules.together import TOGETHER
from islands.problem.rules.together_in_domains import TOGETHER_IN_DOMAINS
from islands.problem.rules.varying_demands import VARYING_DEMANDS
from islands.problem.tallies import Shape, Tally

# They are rewritten in this order. Merging tasks renumbers them, so it follows all that name tasks.
RULES: list[Rule] = [
    OBJECTIVE, CAPACITIES, VARYING_DEMANDS, PLACEMENTS, CONFLICTS, PRICES, MOVES, MOVE_LIMIT,
    MOVED_SIZES, GROUP_LIMITS, LIMITS, APART, APART_IN_DOMAINS, TOGETHER_IN_DOMAINS,
    DISTANCE_LIMITS, TOGETHER, COST_LIMIT,
]  # fmt: skip


# Those that are left in a search form, apart from its tallies. Every search supports them.
USUAL_RULES = (CAPACITIES, PLACEMENTS, CONFLICTS, COST_LIMIT)
# What a search, a method or a writer supports: rules, and shapes of tallies.
Supported = Collection[Rule | Shape]


def rules_in(problem: AnyProblem) -> list[Rule]:
    return [rule for rule in RULES if rule.is_in(problem)]


def unsupported(problem: AnyProblem, supported: Supported) -> list[Rule]:
    return [rule for rule in rules_in(problem) if not {rule, rule.shape} & {*supported}]


def all_tallies(problem: AnyProblem) -> list[Tally]:
    """List a problem's tallies, and those that its rules stand for."""
    return [*problem.tallies, *(t for rule in rules_in(problem) for t in rule.tallies(problem))]


def margin_of(problem: Problem) -> Margin:
    barriers = sum(rule.barriers(problem) for rule in rules_in(problem))
    return Margin(barriers, conflicting_pairs(problem), tie_break_factor(problem))


def why_infeasible(problem: Problem) -> str | None:
    """Give a quick proof that nothing is feasible, in the user's terms, if one can be found."""
    options = Options(problem)
    # A higher limit on moves is no use while another reason holds.
    rules = sorted(rules_in(problem), key=lambda rule: rule in (MOVE_LIMIT, MOVED_SIZES))
    return next((reason for rule in rules for reason in rule.reasons(options)), None)
