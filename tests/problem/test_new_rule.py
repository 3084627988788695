"""CONTRIBUTING.md's steps for a rule over the whole plan, followed for one that is not built in."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from sampling import FACTOR, draws

import islands
from islands.problem.rules.catalogue import RULES
from islands.problem.rules.rule import TallyRule
from islands.problem.tallies import NOWHERE, Shape, Tally


class ZoneLimit(TallyRule):
    title = "a limit on the tasks in a zone"
    name = "zone limit"
    shape = Shape.LIMIT

    def violations(self, problem, where):
        for tally in self.tallies_in(problem):
            if (tally.totals(where) > tally.values).any():
                yield "a zone has too many tasks"


@pytest.fixture(autouse=True)
def listed_in_the_catalogue():
    RULES.insert(0, ZoneLimit())
    yield
    del RULES[0]


def with_zone_limit(seed):
    """Return a problem in which no zone may have over two thirds of the tasks, and its optimum."""
    document = oracle.cluster_document(seed)
    problem = oracle.problem_of(document)
    zone_of = np.arange(problem.processors) % 2
    limit = 2 * problem.tasks // 3
    everyone = np.arange(problem.tasks)
    entries = everyone, np.ones_like(everyone), np.full_like(everyone, NOWHERE)
    tally = Tally(ZoneLimit.name, Shape.LIMIT, zone_of, np.full(2, limit), *entries)
    costs = [
        oracle.cost_of(document, plan)
        for plan in oracle.all_assignments(document)
        if np.bincount(zone_of[list(plan)]).max() <= limit
    ]
    optimum = min((cost for cost in costs if cost is not None), default=None)
    is_binding = optimum != oracle.optimum_of(document)
    return replace(problem, tallies=(*problem.tallies, tally)), optimum, is_binding


@pytest.mark.parametrize(
    "options",
    [
        {"prove": True},
        {"algorithm": "memetic", "generations": 12},
        {"algorithm": "paper", "generations": 200},
    ],
)
@pytest.mark.slow
def test_searches_and_proofs_keep_it_with_no_change_of_their_own(options):
    binding = 0
    for seed in draws(30):
        problem, optimum, is_binding = with_zone_limit(seed)
        solution = islands.solve(problem, islands=1, allow_stops=True, **options)
        assert solution.cost == optimum, seed
        assert solution.proven or "prove" not in options
        binding += is_binding and optimum is not None
    assert binding >= max(FACTOR - 1, 1)


def test_the_linear_model_has_it_and_a_format_that_does_not_refuses(tmp_path):
    seeds = [seed for seed in range(40) if all(with_zone_limit(seed)[1:])]
    assert seeds
    for seed in seeds:
        problem, optimum, _ = with_zone_limit(seed)
        poor = {"algorithm": "paper", "population": 3, "generations": 0}
        assert islands.solve(problem, method="highs", allow_stops=True, **poor).cost == optimum
        with pytest.raises(islands.InputError, match="tasks in a zone"):
            islands.save(problem, tmp_path / "a.json")
