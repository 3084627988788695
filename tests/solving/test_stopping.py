"""Plain `solve` ends when it has a proof, or when its gains have dried up."""

import numpy as np
import pytest
from scipy import optimize, sparse

import islands
from islands.errors import Interrupted
from islands.experiment.storage.store import Store


def packing(seed, tasks, hosts, fullness=0.85):
    rng = np.random.default_rng(seed)
    demands = rng.integers(1, 17, (tasks, 2))
    capacities = np.ceil(demands.sum(axis=0) / hosts / fullness) * np.ones((hosts, 1))
    execution = np.rint(rng.uniform(10, 60, (tasks, 1)) * rng.uniform(0.7, 1.4, hosts))
    return {"execution": execution, "demands": demands, "capacities": capacities}


def optimum_of(execution, demands, capacities):
    tasks, hosts = execution.shape
    once = optimize.LinearConstraint(sparse.kron(sparse.eye(tasks), np.ones(hosts)), 1, 1)
    loads = sparse.kron(demands.T, sparse.eye(hosts))
    rows = [once, optimize.LinearConstraint(loads, ub=capacities.T.ravel())]
    options = {"mip_rel_gap": 0}
    found = optimize.milp(execution.ravel(), constraints=rows, integrality=1, options=options)
    return round(found.fun)


@pytest.mark.parametrize("limit", [None, 600])
def test_a_small_linear_model_is_proven(limit):
    arrays = packing(1, 24, 4)
    solution = islands.solve(islands.from_arrays(**arrays), time_limit=limit)
    assert (solution.proven, solution.method) == (True, "HiGHS")
    assert solution.cost == optimum_of(**arrays)


@pytest.mark.parametrize("share_left", [0, 0.5])
def test_a_host_that_shrinks_sheds_the_fewest_tasks(share_left):
    demands = np.random.default_rng(0).integers(1, 30, 3000)
    current = np.arange(3000) % 100
    capacities = np.full(100, 700)
    own = np.sort(demands[current == 0])
    capacities[0] = share_left * own.sum()
    problem = islands.from_arrays(demands=demands, capacities=capacities)
    solution = islands.solve(problem, current=current, move_cost=3, time_limit=600)
    fewest = np.count_nonzero(own.cumsum() > capacities[0])
    assert (len(solution.moved), solution.cost, solution.proven) == (fewest, 3 * fewest, True)


def few_moves(tasks=60, hosts=6):
    rng = np.random.default_rng(0)
    flows = np.triu(rng.integers(1, 20, (tasks, tasks)) * (rng.random((tasks, tasks)) < 0.1), 1)
    problem = islands.from_arrays(flows=flows, machine=f"flat:{hosts}", imbalance="20%")
    return problem, {"current": np.arange(tasks) % hosts, "max_moves": 4, "islands": 2}


def test_gains_dry_up_alike_on_any_workers_and_after_a_pause(tmp_path):
    problem, options = few_moves()
    alone = islands.solve(problem, workers=1, out=tmp_path / "alone", **options)
    patient = islands.solve(problem, stall=120, out=tmp_path / "patient", **options)
    assert alone.cost == patient.cost and alone.lower_bound is not None
    assert children_in(tmp_path / "alone") < children_in(tmp_path / "patient") / 4

    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted):
        islands.solve(problem, out=tmp_path / "paused", progress=interrupt, **options)
    assert islands.resume(tmp_path / "paused", workers=2).assignment == alone.assignment
    assert children_in(tmp_path / "paused") == children_in(tmp_path / "alone")


def children_in(folder):
    store = Store.open(folder, writing=False)
    results = store.read_results(store.read_job(), details=False)
    store.close()
    return results.runs[0][0].evaluations


def words_of(solution):
    return " ".join(solution.table().split())


def test_the_last_line_tells_a_proven_peak_from_its_total():
    rng = np.random.default_rng(0)
    flows = np.triu(rng.integers(0, 9, (24, 24)), 1)
    problem = islands.from_arrays(flows=flows, machine="flat:4", objective="peak:tasks")
    solution = islands.solve(problem)
    assert solution.proven
    assert "The peak is proven optimal" in words_of(solution)
    assert "the total, which breaks ties, is not" in words_of(solution)
    tiny = islands.from_arrays(flows=flows[:8, :8], machine="flat:2", objective="peak:tasks")
    assert "the total, which breaks ties, is too" in words_of(islands.solve(tiny))


def test_a_proofs_progress_counts_steps_while_no_part_is_solved():
    steps = []

    def note(progress):
        steps.append(progress.steps)
        if len({*steps}) > 3:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted):
        islands.solve("calls_60_8_1", method="highs", generations=1, progress=note)
    assert steps == sorted(steps)
