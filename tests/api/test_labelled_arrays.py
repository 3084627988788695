"""Frames and labels in `from_arrays`: what has one reading is read, and the rest refused."""

import numpy as np
import pandas as pd
import pytest

import islands

pytestmark = pytest.mark.filterwarnings("error")
COSTS = pd.DataFrame([[1, 2, 4], [10, 20, 40]], ["x", "y"], [1, 2, 3])
DEMANDS = pd.DataFrame({"cpu": [1, 2]}, ["x", "y"])
CAPACITIES = pd.DataFrame({"cpu": [1, 2, 3]}, [1, 2, 3])


@pytest.mark.parametrize(("label", "cost"), [(1, 11), (2, 12), (np.int64(2), 12), ("3", 14)])
def test_a_number_that_is_a_label_names_that_processor(label, cost):
    assert islands.solve(islands.from_arrays(COSTS, pinned={"x": label})).cost == cost


@pytest.mark.parametrize("labels", [[1, 2, 3], [2, 0, 1], [0, 2, 5]])
@pytest.mark.parametrize("kind", ["apart", "together"])
def test_a_number_that_is_a_label_names_that_task(labels, kind):
    problem = islands.from_arrays(pd.DataFrame(np.ones((3, 2)), labels), **{kind: [labels[:2]]})
    assert getattr(problem, kind) == ((0, 1),)


def test_an_index_is_taken_where_no_label_looks_like_one():
    costs = COSTS.set_axis([101, 102, 103], axis=1)
    assert islands.solve(islands.from_arrays(costs, pinned={0: 2, 1: 102})).cost == 24


def test_ignored_columns_are_left_out_and_listed():
    problem = islands.from_arrays(
        COSTS.assign(owner=["ann", "bob"]),
        demands=DEMANDS.assign(replicas=3),
        capacities=CAPACITIES,
        ignore=["owner", "replicas"],
    )
    clean = islands.from_arrays(COSTS, demands=DEMANDS, capacities=CAPACITIES)
    assert problem.fingerprint == clean.fingerprint
    assert problem.caveats == (
        "the column 'owner' of execution was ignored",
        "the column 'replicas' of demands was ignored",
    )


@pytest.mark.parametrize(
    "same",
    [
        {"capacities": CAPACITIES.set_axis(["capacity"], axis=1)},
        {"capacities": CAPACITIES.set_axis(["CPU (cores)"], axis=1)},
        {"capacities": CAPACITIES.cpu.rename("cores")},
        {"capacities": [1, 2, 3], "demands": DEMANDS[::-1]},
        {"capacities": CAPACITIES[::-1], "prices": [0, 0, 0]},
        {"capacities": CAPACITIES[::-1], "domains": {"a": [1, 1, 2]}, "processor_names": [1, 2, 3]},
    ],
)
def test_what_has_one_reading_is_read(same):
    clean = {"demands": DEMANDS, "capacities": CAPACITIES}
    problem = islands.from_arrays(COSTS, **clean | same)
    assert problem.fingerprint == islands.from_arrays(COSTS, **clean).fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pinned": {"x": 0}}, "no processor has that label"),
        ({"demands": DEMANDS.assign(replicas=3)}, r"ignore=\['replicas'\]"),
        ({"capacities": CAPACITIES.assign(gpu=1, up=True)}, r"(?s)=\['gpu'\].*=\['up'\]"),
        ({"demands": DEMANDS.reset_index(names="task")}, r"set_index\('task'\)"),
        ({"capacities": CAPACITIES.set_axis(["memory"], axis=1)}, "'cpu', and capacities of 'mem"),
        ({"capacities": CAPACITIES[::-1], "prices": [5, 0, 0]}, "prices has no processor labels"),
        ({"demands": DEMANDS[::-1], "flows": [[0, 1], [0, 0]]}, "flows has no task labels"),
        ({"task_names": ["y", "z"]}, "the label 'y' in another place"),
        ({"apart": {"zone": ["x", "y"]}}, "no domains are given"),
        ({"apart": {"zone": {"tasks": ["x", "y"], "limit": 2}}}, "no domains are given"),
        ({"together": {"rack": ["x", "y"]}, "domains": {"zone": [1, 1, 2]}}, "no domains are"),
        ({"domains": {"zone": {"a", "b", "c"}}}, "must list a name"),
        ({"communication": np.ones((2, 2, 3, 3))}, r"costs at \[i, i, k, k\]"),
    ],
)
def test_what_has_two_readings_is_refused(change, message):
    with pytest.raises(islands.InputError, match=message):
        islands.from_arrays(COSTS, **{"demands": DEMANDS, "capacities": CAPACITIES} | change)


def test_the_labels_of_an_assignment_are_not_dropped():
    with pytest.raises(islands.InputError, match="takes no labels"):
        islands.evaluate(islands.from_arrays(COSTS), pd.Series({"y": 1, "x": 2}))
