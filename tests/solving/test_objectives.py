"""Makespan, peak load, demands by processor, limits on groups and moves by size, as users ask."""

import heapq
import json
import shutil

import numpy as np
import pytest
from scipy import optimize

import islands

HOT = "hot-node --current hot-node-current.csv --objective peak:cpu"


@pytest.fixture
def folder(cases, tmp_path, monkeypatch):
    monkeypatch.chdir(copy := shutil.copytree(cases / "objectives", tmp_path / "cases"))
    return copy


@pytest.mark.parametrize(
    ("words", "cost", "total"),
    [
        ("test-times --machine flat:3 --objective peak:seconds", 201, 0),
        ("unlike-machines --objective makespan", 139, 385),
        ("sizes-by-machine", 220, 220),
        ("two-a-rack", 24, 24),
        (HOT, 0.36, 0),
        (f"{HOT} --move-cost disk", 0.36, 395),
        (f"{HOT} --max-moved disk=100", 0.48, 0),
        ("make-room --current make-room-current.csv", 2, 2),
    ],
)
@pytest.mark.slow
def test_each_case_is_proven_evaluated_and_stored(words, cost, total, cli, folder):
    instance, *options = words.split()
    answer = cli("solve", instance, *options, "--json", "--out", "out").json
    assert [answer[key] for key in ("cost", "total", "lower_bound", "proven")] == [
        cost,
        total,
        cost,
        True,
    ]
    assert cli("evaluate", instance, "out/assignment.csv", *options, "--json").json["cost"] == cost
    assert cli("resume", "out", "--json").json == answer


def test_runs_and_studies_take_an_objective(folder):
    (result,) = islands.run(
        "unlike-machines", objective="makespan", runs=2, backend="local"
    ).instances
    assert (result.objective, result.summary.best) == ("makespan", 139)
    assert result.runs[0].history[-1]["best"] == 139
    study = {
        "instances": ["test-times"],
        "machine": "flat:3",
        "runs": 2,
        "budget": {"offspring": 9000},
    }
    for place in ({"objective": "peak:seconds"}, {"settings": {"objective": "peak:seconds"}}):
        assert islands.study(study | place, backend="local").instances[0].summary.best == 201
    with pytest.raises(islands.InputError, match="different objectives"):
        islands.study(study | {"grid": {"objective": ["total", "makespan"]}})


def test_a_machine_sets_no_capacity_for_the_peaks_resource():
    problem = islands.from_arrays(
        demands=[5, 5, 4], machine="flat:2", imbalance=0, resource_names=["x"]
    )
    assert not islands.solve(problem).feasible
    assert islands.solve(problem, objective="peak:x").cost == 9


def test_a_target_is_in_the_objectives_terms():
    problem = islands.from_arrays(demands=[1] * 30, capacities=[30, 60], objective="peak:demand")
    solution = islands.solve(
        problem, algorithm="paper", target=1 / 3, generations=10**6, stall=10**6
    )
    assert solution.cost == 1 / 3


@pytest.mark.parametrize("count", [6, 60])
def test_of_equal_peaks_the_most_even_wins(count):
    problem = islands.from_arrays(
        demands=[1000] + [1] * count, machine="flat:4", objective="peak:load"
    )
    solution = islands.solve(problem, start=[0] + [1] * count)
    assert (solution.proven, sorted(solution.loads)) == (True, [count // 3] * 3 + [1000])


@pytest.mark.parametrize("seed", range(3))
def test_like_machines_do_no_worse_than_longest_first_at_once(seed):
    times, loads = np.random.default_rng(seed).integers(1, 10**6, 100), [0] * 13
    for time in sorted(times, reverse=True):
        heapq.heapreplace(loads, loads[0] + time)
    problem = islands.from_arrays(np.tile(times[:, None], 13), objective="makespan")
    assert islands.solve(problem, generations=0, sweeps=1, islands=1).cost <= max(loads)


def test_the_bound_and_the_plan_are_near_the_linear_relaxation():
    times = np.random.default_rng(0).integers(10, 1000, (120, 5)) * [1, 1, 2, 3, 5]
    once = np.pad(np.kron(np.eye(120), np.ones(5)), ((0, 0), (0, 1)))
    loads = np.column_stack([np.tile(np.eye(5), 120) * times.ravel(), -np.ones(5)])
    relaxed = optimize.linprog(np.eye(601)[-1], loads, np.zeros(5), once, np.ones(120)).fun
    solution = islands.solve(islands.from_arrays(times), objective="makespan", generations=5)
    assert (
        0.998 * relaxed < solution.lower_bound <= np.ceil(relaxed) <= solution.cost < 1.02 * relaxed
    )


@pytest.mark.parametrize("algorithm", ["memetic", "paper"])
@pytest.mark.slow
def test_regions_lower_a_peak(algorithm):
    job = {"runs": 1, "islands": 2, "backend": "local", "objective": "makespan", "sweeps": 8}
    job = (
        job | {"generations": 4}
        if algorithm == "memetic"
        else job | {"sweeps": None, "generations": 400}
    )
    (run,) = (
        islands.run("calls_200_24_1", algorithm=algorithm, cooperation="regions", **job)
        .instances[0]
        .runs
    )
    answer = islands.evaluate("calls_200_24_1", run.assignment, objective="makespan")
    assert answer.cost == run.cost < np.nanmax([row["best"] or np.nan for row in run.history])


def test_a_graphs_cut_is_kept_low_beside_its_peak():
    solution = islands.solve("mesh_1024_4_1", objective="peak:tasks", generations=8, islands=1)
    assert (solution.cost, solution.proven) == (256, True)
    assert solution.total <= 1.05 * islands.solve("mesh_1024_4_1", generations=6, islands=1).cost


def test_gap_files_are_told_by_their_content(tmp_path):
    one = "2 3\n1 2 3\n3 2 1\n5 5 9\n9 4 4\n5 8\n"
    (tmp_path / "lone").write_text(one)
    (tmp_path / "both.txt").write_text(f"2\n{one}{one.replace('5 8', '5 7')}")
    result = islands.run(tmp_path, runs=1, backend="local")
    assert {r.name: r.summary.best for r in result.instances} == {
        "both_1": 4,
        "both_2": None,
        "lone": 4,
    }
    (tmp_path / "lone").write_text(one[:-2])
    with pytest.raises(islands.InputError, match="count of numbers of a GAP file"):
        islands.load(tmp_path / "lone")


def test_a_public_gap_instance_comes_near_its_optimum(data, published):
    solution = islands.solve(data / "gap" / "d05100", generations=8, islands=1)
    assert published["d05100"] <= solution.cost <= 1.003 * published["d05100"]


def test_only_demands_that_vary_take_memory(tmp_path):
    demands = np.ones((4, 3, 2))
    demands[2, :, 1] = 1, 2.5, 3
    groups = {"rack": {"tasks": [0, 1, 2], "limit": 2}}
    problem = islands.from_arrays(
        np.eye(4, 3),
        demands=demands,
        capacities=np.full((3, 2), 4),
        apart=groups,
        domains={"rack": [*"aab"]},
    )
    assert problem.varying_demands.shape == (1, 3)
    assert islands.evaluate(problem, [1, 1, 1, 0]).violations == (
        "processor 2 holds 4.5 of resource 2, over its capacity of 4",
        "tasks 1, 2 and 3 share the rack a, and at most 2 of their group may",
    )
    for name in ("tables", "a.xlsx", "a.json"):
        islands.save(problem, tmp_path / name)
        assert islands.load(tmp_path / name).fingerprint == problem.fingerprint


def test_a_demand_needs_no_default_where_the_task_is_forbidden(folder):
    text = (file := folder / "sizes-by-machine" / "demands.csv").read_text()
    file.write_text(text.replace("job1,fast,22\n", ""))
    with pytest.raises(islands.InputError, match=r"demands.csv, line 2.*job1.*fast.*no default"):
        islands.load("sizes-by-machine")
    (folder / "sizes-by-machine" / "forbidden.csv").write_text("task,processor\njob1,fast\n")
    assert islands.solve("sizes-by-machine").cost == 220
    (folder / "sizes-by-machine" / "forbidden.csv").unlink()
    file.write_text(text.replace("job1,fast,22", "job1,,22"))
    assert islands.evaluate("sizes-by-machine", [0] + [1] * 7).loads[0] == 22


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve hot-node --objective peak:cpus", "no resource 'cpus'; did you mean 'cpu'"),
        ("solve hot-node --objective makespam", "did you mean 'makespan'"),
        ("solve unlike-machines --objective peak:cpu", "it has no demands"),
        (f"solve {HOT} --move-cost disc", "the move cost is 'disc'"),
        (f"solve {HOT} --max-moved disc=1", "max_moved limits 'disc'"),
        (f"solve {HOT} --max-moved 100", "write it as in disk=500"),
        (f"solve {HOT} --max-moved disk=-1", "at least 0"),
        (f"solve {HOT} --max-moved disk=much", "must be a number"),
        ("solve hot-node --max-moved disk=1", "needs the current plan"),
        ("solve hot-node --moves a.csv", "needs the current plan"),
        ("convert sizes-by-machine a.dat", "cannot hold demands that depend on the processor"),
        ("convert two-a-rack a.wcsp", "cannot hold groups with a limit"),
        ("convert hot-node tables --objective peak:cpu", "cannot hold an objective"),
        (
            "convert hot-node tables --current hot-node-current.csv --max-moved disk=1",
            "size of moves",
        ),
    ],
)
def test_bad_input_is_refused_in_words(words, message, cli, folder):
    outcome = cli(*words.split())
    assert outcome.status == 2 and message in " ".join(outcome.err.split()).replace('"', "'")


@pytest.mark.parametrize("limit", ["0", "1.5", "two", "3"])
def test_a_wrong_limit_names_its_line(limit, folder):
    text = (file := folder / "two-a-rack" / "apart.csv").read_text()
    file.write_text(text.replace("copy4,rack,2", f"copy4,rack,{limit}"))
    with pytest.raises(islands.InputError, match=r"apart.csv, line 9: the limit is"):
        islands.load("two-a-rack")


def test_a_limit_may_be_written_with_a_point(folder, fixtures):
    text = (file := folder / "two-a-rack" / "apart.csv").read_text()
    file.write_text(text.replace("rack,2", "rack,2.0"))
    assert islands.solve("two-a-rack").cost == 24
    text = (fixtures / "instance_v4.json").read_text()
    (folder / "a.json").write_text(text.replace('"limit": 2', '"limit": 2.0'))
    assert islands.solve("a.json").assignment == [0, 1, 2, 0]


def test_a_resource_that_an_option_names_needs_no_capacities(folder):
    (folder / "hot-node" / "capacities.csv").write_text("processor,cpu\na,125\nb,125\nc,125\n")
    options = {"current": "hot-node-current.csv", "objective": "peak:cpu"}
    assert islands.solve("hot-node", max_moved={"disk": "0.1k"}, **options).cost == 0.48


def test_json_instance_4_opens(fixtures):
    assert json.loads((fixtures / "instance_v4.json").read_text())["format"] == 4
    solution = islands.solve(fixtures / "instance_v4.json")
    assert (solution.objective, solution.cost, solution.assignment) == (
        "peak:cpu",
        0.5,
        [0, 1, 2, 0],
    )
