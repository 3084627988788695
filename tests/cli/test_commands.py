import os
import subprocess
import sys
from statistics import fmean, pstdev

import numpy as np
import pytest

import islands

LOCAL = ("--backend", "local")


def test_the_json_of_run_follows_the_contract_and_the_papers_formulas(cli):
    document = cli("run", "tap_15_5_1", *LOCAL, "--json").json
    (instance,) = document["instances"]
    assert (document["format"], instance["tasks"], instance["processors"]) == (1, 15, 5)
    assert (instance["reference"]["cost"], instance["reference"]["proven"]) == (-1863, True)
    runs = instance["runs"]
    assert all(run["feasible"] and run["seconds_to_best"] <= run["seconds"] for run in runs)
    gaps = [100 * (run["cost"] + 1863) / 1863 for run in runs]
    gen, evaluations, t = (
        fmean(run[key] for run in runs) for key in ("generations", "evaluations", "seconds")
    )
    expected = {
        "best": -1863,
        "hits": gaps.count(0),
        "agap": fmean(gaps),
        "sigma": pstdev(gaps),
        "t": t,
        "gen": gen,
        "eval": evaluations,
        "cache": 100 * (1 - evaluations / (150 + 50 * gen)),
    }
    assert {key: instance["summary"][key] for key in expected} == pytest.approx(expected)


def test_the_table_fits_80_columns_and_says_what_gaps_are_against(cli, tmp_path):
    long_name = tmp_path / f"{'x' * 60}.json"
    islands.save(islands.from_arrays([[10**12 + 0.5]], name=long_name.stem), long_name)
    out = cli("run", "tap_10_3_1", "tap_9_3_1", long_name, *LOCAL).out
    assert max(map(len, out.splitlines())) <= 80
    assert out.split()[:4] == ["instance", "optimum", "best", "hits"]
    assert "opt" in out.split()
    assert "against the best cost seen" in out


def test_run_prove_fills_the_optimum(cli):
    header, row = cli("run", "tap_9_3_1", "--prove", *LOCAL).out.splitlines()[:2]
    cells = dict(zip(header.split(), row.split(), strict=True))
    assert (int(cells["optimum"]) < 0, cells["best"], float(cells["exact"]) >= 0) == (
        True,
        "opt",
        True,
    )


def test_an_infeasible_answer_is_never_shown_as_a_solution(cli, tmp_path):
    problem = islands.from_arrays(np.ones((3, 2)), demands=[3, 3, 2], capacities=[4, 4])
    islands.save(problem, tmp_path / "tight.dat")
    outcome = cli("run", tmp_path / "tight.dat", "--runs", 2, *LOCAL, "--json")
    assert outcome.status == 3
    assert [(r["cost"], r["assignment"]) for r in outcome.json["instances"][0]["runs"]] == [
        (None, None)
    ] * 2
    assert "found nothing feasible" in cli("run", tmp_path / "tight.dat", *LOCAL).out
    searched = cli("solve", tmp_path / "tight.dat", "--algorithm", "memetic")
    assert "No feasible assignment was found" in searched.out
    assert "There is no feasible assignment" in cli("solve", tmp_path / "tight.dat").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --elite 150", "elite is 150; it must be below the population of 150"),
        ("run --runs 0", "runs is 0; it must be at least 1"),
        ("run --crossover 1.5", "crossover is 1.5; it must be at most 1"),
        ("run --time-limit nan", "time_limit is nan"),
        ("run --seed -1", "seed is -1"),
        ("run --runs many", "many"),
        ("run --generatons 5", "--generations"),
        ("run --algorithm memtic", "did you mean 'memetic'"),
        ("run --islands 4 --topology rign", "did you mean 'ring'"),
        ("run --islands 2 --topology 1-3", "edge 1 of the topology leaves the 2 islands"),
        ("run --islands 2 --migrants 51", "only 50 places"),
        ("run --islands 2 --island mutaton=1", "did you mean 'mutation'"),
        ("run --islands 100000 --cache 100000000", "GiB"),
        ("run --backend local --address 127.0.0.1:1", "needs the ray back end"),
        ("run missing.tap", "missing.tap: no such file"),
        ("run tap_1000000000_5_1", "number of tasks is 1000000000"),
        ("solve tap_3_2_1 --start 1,2", "names 2 processors, and there are 3 tasks"),
        ("evaluate tap_3_2_1 0,1,1", "unknown processor '0'"),
        ("resume nowhere", "holds no results"),
        ("generate nonsense", "tap_N_M_K"),
        ("frobnicate", "frobnicate"),
    ],
)
@pytest.mark.slow
def test_bad_usage_is_refused_before_any_back_end_opens(arguments, message, cli, monkeypatch):
    monkeypatch.delattr("islands.backends.options.BackendOptions.open")
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_generate_then_evaluate_counts_from_1(cli, tmp_path):
    assert cli("generate", "tap_2_2_1", tmp_path / "a.tap").status == 0
    numbers = list(map(int, (tmp_path / "a.tap").read_text().split()))
    answer = cli("evaluate", tmp_path / "a.tap", "2,1", "--json").json
    assert (answer["cost"], answer["assignment"]) == (numbers[3] + numbers[4] + numbers[8], [1, 0])


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "islands", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--frozen-mutation" in done.stdout
    assert not {"numpy", "numba", "ray"} & set(done.stderr.split())


def test_an_unusable_cache_folder_falls_back_to_another(tmp_path):
    (tmp_path / "file").touch()
    code = "from islands.compiled.code_cache import folder; print(folder())"
    changes = {"ISLANDS_CACHE_DIR": str(tmp_path / "file" / "cache"), "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | changes, text=True
    )
    assert printed.startswith(str(tmp_path / "islands-cache-"))


def test_the_example_is_written_once_and_can_be_solved(cli, tmp_path):
    assert cli("example", tmp_path / "mine").status == 0
    assert cli("solve", tmp_path / "mine", "--json").json["feasible"]
    assert "already exists" in cli("example", tmp_path / "mine").err
