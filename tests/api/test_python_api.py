import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import islands


def test_the_papers_e_and_c_with_decimals():
    rng = np.random.default_rng(0)
    e, c = rng.integers(-99, 99, (4, 3)) / 10, rng.integers(-99, 99, (4, 4, 3, 3)) / 100
    c *= np.triu(np.ones((4, 4)), 1)[:, :, None, None]
    problem = islands.from_arrays(e, c)
    for x in itertools.product(range(3), repeat=4):
        pairs = itertools.combinations(range(4), 2)
        cost = sum(e[i, x[i]] for i in range(4)) + sum(c[i, j, x[i], x[j]] for i, j in pairs)
        assert islands.evaluate(problem, x).cost == pytest.approx(cost, abs=1e-12)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_flows_and_distances_count_every_entry(form):
    rng = np.random.default_rng(1)
    e, flows, distances = (
        rng.integers(9, size=(4, 3)),
        rng.integers(3, size=(4, 4)) / 2,
        rng.integers(9, size=(3, 3)),
    )
    problem = islands.from_arrays(e, flows=form(flows), distances=distances)
    for x in itertools.product(range(3), repeat=4):
        cost = e[range(4), x].sum() + (flows * distances[np.ix_(x, x)]).sum()
        assert islands.evaluate(problem, x).cost == cost


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"execution": [[1, np.nan]]}, r"execution\[0, 1\] = nan is not a finite number"),
        ({"execution": [1, 2]}, "tasks × processors"),
        ({"execution": [[1], [1, 2]]}, "rectangular"),
        ({"execution": [[1]], "flows": np.ones((2, 2))}, r"flows has shape \(2, 2\)"),
        ({"execution": [[1]], "pinned": {0: 3}}, "pinned has 0: 3"),
        ({"execution": np.ones((2, 2)), "apart": [[True, False]]}, "not as a mask"),
        ({"execution": np.ones((2, 2)), "apart": [0, 1]}, "a list of lists"),
        ({"execution": np.ones((2, 2)), "pinned": [{0, 1}]}, "list such pairs"),
        ({"execution": [[1]], "task_names": "a", "pinned": ["a1"]}, "list such pairs"),
        ({"execution": np.ones((2, 2)), "domains": {"zone": [[0], [1]]}}, "holds lists"),
        ({"execution": [[1], [1]], "task_names": "aa"}, "used 2 times"),
        (
            {"execution": np.ones((2, 2)), "communication": np.arange(16).reshape(2, 2, 2, 2)},
            "mirror",
        ),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(islands.InputError, match=message):
        islands.from_arrays(**arguments)


@pytest.mark.filterwarnings("error")
def test_floats_are_rounded_on_request():
    assert islands.evaluate(islands.from_arrays([[1 / 3]], decimals=4), [0]).cost == 0.3333
    assert islands.evaluate(islands.from_arrays(np.float32([[0.1]])), [0]).cost == 0.1


@pytest.mark.slow
def test_results_turn_into_rows_and_report_progress(instances):
    seen = []
    result = islands.run(
        ["tap_10_3_1", "tap_10_3_2"], runs=3, backend="local", progress=seen.append
    )
    assert pd.DataFrame(result.rows()).groupby("instance").cost.min().tolist() == [-723, -766]
    assert pd.DataFrame(result.summary_rows()).hits.tolist() == [3, 3]
    assert (seen[-1].done, seen[-1].total) == (6, 6)
    solution = islands.solve(instances / "services")
    assert pd.DataFrame(solution.rows()).set_index("task").processor["gateway"] == "paris-1"
    assert "paris-gpu" in repr(solution)
    assert "<table>" in solution._repr_html_()


@pytest.mark.slow
def test_the_library_is_silent_and_lazy():
    code = (
        "import sys, islands; assert 'numpy' not in sys.modules; islands.solve('tap_8_3_1');"
        "assert not {'ray', 'matplotlib', 'scipy.stats'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_every_public_name_exists():
    assert all(getattr(islands, name).__module__.startswith("islands.") for name in islands.__all__)


def test_a_misspelt_setting_suggests_the_right_one():
    with pytest.raises(islands.InputError, match="did you mean 'generations'"):
        islands.run(generatons=5)


def test_pairs_in_place_of_a_mask_are_refused():
    with pytest.raises(islands.InputError, match="not a list of pairs"):
        islands.from_arrays(np.ones((3, 2)), forbidden=[[0, 1], [1, 0], [2, 0]])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("spacing", {"spacing": 0.2}),
        ("sweeps", {"per_island": [{"sweeps": 3}]}),
        ("mutation", {"algorithm": "memetic", "mutation": 2}),
        ("tournament", {"algorithm": "memetic", "tournament": 2}),
    ],
)
def test_a_setting_that_the_algorithm_does_not_use_is_named(name, options):
    with pytest.warns(islands.InputWarning, match=f"the setting {name} has no effect"):
        islands.run("tap_10_3_1", runs=1, generations=1, backend="local", **options)


@pytest.mark.filterwarnings("error")
def test_a_setting_that_is_used_gets_no_warning():
    islands.solve("tap_10_3_1", generations=1, spacing=0.2, emigrants="tournament", tournament=2)
