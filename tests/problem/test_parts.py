"""A part of a problem, with the other tasks fixed, against the plain objective of the whole."""

import itertools

import numpy as np
import oracle
import pytest
from sampling import draws

from islands.problem.form.parts import part_of
from islands.problem.form.rewriting import search_form
from islands.problem.scoring import costs_from_scores, scores_of


def costs_of(form, plans):
    return costs_from_scores(form, scores_of(form, np.asarray(plans)))


@pytest.mark.parametrize("grouping", ["compact", "pairs", "kept"])
@pytest.mark.slow
def test_a_plan_of_a_part_costs_what_the_whole_plan_does(grouping):
    feasible = 0
    infeasible = 0
    seeds = draws(70)
    for seed in seeds:
        document = oracle.cluster_document(seed)
        rng = np.random.default_rng(seed)
        form = search_form(oracle.problem_of(document), grouping)
        tasks, processors = (
            np.sort(rng.choice(count, rng.integers(count) + 1, replace=False))
            for count in form.problem.shape
        )
        plans = list(oracle.all_assignments(document))
        legal = [plan for plan in plans if oracle.cost_of(document, plan) is not None]
        choice = legal if legal and seed % 4 else plans
        where = form.contracted(np.array(choice[rng.integers(len(choice))]))
        part = part_of(form.problem, tasks, where, processors)
        own_plans = np.array([*itertools.product(range(len(processors)), repeat=len(tasks))])
        for plan, cost in zip(own_plans, costs_of(part.problem, own_plans), strict=True):
            plain = oracle.cost_of(document, form.expanded(part.completed(plan, where)).tolist())
            assert (np.inf if plain is None else plain) == (
                cost if np.isinf(cost) else np.floor(cost + 1e-9)
            ), seed
            feasible += plain is not None
            infeasible += plain is None
    assert min(feasible, infeasible) > 0.4 * len(seeds)
