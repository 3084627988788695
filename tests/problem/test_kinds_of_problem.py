"""What passes between the user's problem, its search form and the store."""

import gc
import weakref

import numpy as np
import pytest
from scipy.sparse import coo_array

import islands
from islands.api.revision import load_revised
from islands.experiment.storage.records import decode_problem, encode_problem
from islands.experiment.storage.upgrade import keeps_its_checkpoints
from islands.problem.form.rewriting import search_form
from islands.problem.model import Group


def cluster():
    return islands.from_arrays(
        np.arange(20).reshape(5, 4),
        demands=[1, 2, 1, 2, 1],
        capacities=[6] * 4,
        domains={"zone": ["a", "a", "b", "b"]},
        apart={"zone": [{"tasks": [0, 1, 2], "limit": 2}, [0, 3]], "processor": [[1, 2], [4]]},
        together={"zone": [[3, 4, 4]]},
        task_names=[*"vwxyz"],
        resource_names=["cpu"],
    )


def test_groups_are_records_in_the_order_of_their_levels():
    assert cluster().groups == (
        Group("apart", (1, 2)),
        Group("apart", (0, 3), "zone"),
        Group("together", (3, 4), "zone"),
        Group("apart", (0, 1, 2), "zone", 2),
    )


def test_a_stored_problem_keeps_its_records():
    options = {
        "current": [0, 1, 2, 3, 3],
        "move_cost": 2,
        "max_moves": 3,
        "max_moved": {"cpu": 4},
        "enough": 0.8,
        "wave_limit": 1,
    }
    problem = load_revised(cluster(), "peak:cpu", options)
    again = decode_problem(encode_problem(problem))
    assert {*again.groups} == {*problem.groups}
    assert again.revision[1:] == (2, 3, ((0, 4),), 1, ())
    assert (again.solving, again.fingerprint) == (problem.solving, problem.fingerprint)


def test_a_users_algorithm_gets_a_problem_with_its_names():
    seen = []

    def evolve(problem, population, costs, rng):
        seen.append(problem)
        return population

    islands.run(cluster(), algorithm=evolve, generations=1, runs=1, backend="local")
    assert {(type(each), each.task_names, each.resource_names) for each in seen} == {
        (islands.Problem, tuple("vwxyz"), ("cpu",))
    }


def test_the_memo_lets_a_problem_go():
    problem = cluster()
    form = weakref.ref(search_form(problem, "kept").problem)
    assert search_form(problem, "kept").problem is form()
    del problem
    gc.collect()
    assert form() is None


@pytest.mark.parametrize(("limit", "goes_on"), [(0.5, False), (1, True)])
def test_a_run_whose_inseparable_tasks_each_had_a_gene_begins_again(limit, goes_on):
    limits = coo_array(([limit], ([0], [1])), shape=(3, 3))
    problem = islands.from_arrays(np.eye(3), max_distances=limits)
    assert keeps_its_checkpoints(problem, {}, 3) == goes_on
    assert keeps_its_checkpoints(problem, {"merges_inseparable_pairs": False}, 5) == goes_on
    assert keeps_its_checkpoints(problem, {"merges_inseparable_pairs": True}, 5)
