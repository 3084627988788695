"""The lowest peak of very unequal tasks, from a current plan."""

import numpy as np
import pytest

import islands


def solved(demands, current, processors, **options):
    names = ["cpu", "memory"][: demands.shape[1]]
    problem = islands.from_arrays(
        np.zeros((len(demands), processors), int),
        demands=demands,
        capacities=np.full((processors, len(names)), demands.sum()),
        resource_names=names,
        objective="peak:" + ",".join(names),
    )
    solution = islands.solve(problem, current=current.tolist(), islands=1, generations=1, **options)
    return np.array(solution.assignment)


def loads_of(demands, plan):
    return np.column_stack([np.bincount(plan, each) for each in demands.T])


def greedy(demands, current):
    """Move the best task from the fullest processor to the emptiest, for as long as that helps."""
    plan = current.copy()
    while True:
        loads = loads_of(demands, plan)
        fullest = loads.max(axis=1).argmax()
        emptiest = loads.max(axis=1).argmin()
        tasks = np.flatnonzero(plan == fullest)
        peaks = np.maximum(loads[fullest] - demands[tasks], loads[emptiest] + demands[tasks])
        if peaks.max(axis=1).min() >= loads.max():
            return plan
        plan[tasks[peaks.max(axis=1).argmin()]] = emptiest


@pytest.mark.parametrize(("resources", "move_cost"), [(1, None), (1, 1), (2, 1)])
def test_heavy_tailed_tasks_get_as_low_as_by_a_greedy_plan_in_no_more_moves(resources, move_cost):
    rng = np.random.default_rng(resources)
    demands = rng.lognormal(3, 1.6, (2000, resources)).astype(int) + 1
    current = rng.choice(16, 2000, p=rng.dirichlet(np.full(16, 5)))
    plan = solved(demands, current, 16, move_cost=move_cost)
    baseline = greedy(demands, current)
    assert loads_of(demands, plan).max() <= loads_of(demands, baseline).max()
    assert np.count_nonzero(plan != current) <= np.count_nonzero(baseline != current)


def test_a_few_large_tasks_move_in_place_of_many_small_ones():
    rng = np.random.default_rng(0)
    small = rng.integers(1, 50, 1800)
    homes = np.arange(1800) % 12
    # Four large tasks fill each processor to the same height, and are then scattered.
    gaps = 40_000 - np.bincount(homes, small).astype(int)
    large = np.concatenate([rng.multinomial(gap, rng.dirichlet(np.ones(4))) for gap in gaps])
    demands = np.append(small, large)[:, None]
    current = np.append(homes, rng.integers(12, size=48))
    plan = solved(demands, current, 12, move_cost=1)
    assert loads_of(demands, plan).max() == 40_000
    assert np.count_nonzero(plan != current) <= 48
