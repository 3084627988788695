"""The first plan under a peak."""

import numpy as np
from breeding import finished
from scipy import sparse

import islands
from islands.problem.form.rewriting import search_form
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.tuning import Tuning


def test_a_large_problem_with_traffic_gets_a_greedy_plan_and_then_soon_an_even_one():
    rng = np.random.default_rng(0)
    callers = np.repeat(np.arange(7000), 2)
    callees = (callers + rng.integers(1, 30, len(callers))) % 7000
    flows = sparse.coo_array((rng.integers(1, 20, len(callers)), (callers, callees)))
    execution = rng.integers(20, 40, (7000, 50))
    given = islands.from_arrays(
        execution, flows=flows, distances=3 - 3 * np.eye(50), objective="makespan"
    )
    steps = Chains(search_form(given).problem, Tuning()).first_plan(None, rng)
    greedy = islands.evaluate(given, next(filter(None, steps)).where)
    lowered = islands.evaluate(given, finished(steps).where)
    assert lowered.cost < 0.9 * greedy.cost
    assert lowered.cost < 1.1 * (lowered.execution + 2 * lowered.communication) / 50
