"""METIS graphs, machines, partition files and QAPLIB."""

import itertools

import numpy as np
import pytest

import islands

EDGES = {(0, 1): 5, (1, 2): 7, (0, 4): 2}  # vertex 3 has none
WEIGHTS = [[1, 9], [2, 0], [3, 1], [4, 1], [5, 1]]


def graph_text(code, resources):
    sizes, weighted, volumes = map(int, code)
    lines = ["% a comment", f"5 3 {code}" + f" {resources}" * (resources > 1)]
    for vertex, weights in enumerate(WEIGHTS):
        fields = [1] * sizes + weights[: resources * weighted]
        for (i, j), volume in EDGES.items():
            fields += [i + j - vertex + 1, volume][: 1 + volumes] * (vertex in (i, j))
        lines += [" ".join(map(str, fields)), *["% between"] * (vertex == 1)]
    return "\r\n".join(lines)


@pytest.mark.parametrize("code", [f"{number:03b}" for number in range(8)])
def test_every_format_code(code, tmp_path):
    resources = 1 + int(code[1])
    (tmp_path / "a.graph").write_text(graph_text(code, resources), newline="")
    problem = islands.load(tmp_path / "a.graph", machine="mesh:3", imbalance=0.5)
    weights = np.array(WEIGHTS) if code[1] == "1" else np.ones((5, 1))
    limits = np.floor(1.5 * np.ceil(weights.sum(axis=0) / 3))
    for x in itertools.product(range(3), repeat=5):
        answer = islands.evaluate(problem, x)
        assert answer.cost == sum(
            v ** int(code[2]) * abs(x[i] - x[j]) for (i, j), v in EDGES.items()
        )
        assert answer.feasible == (np.eye(3)[list(x)].T @ weights <= limits).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: expected a header"),
        ("2 1 2\n2\n1", "line 1: expected a header"),
        ("3 1\n2\n1", "line 3: the file ends early"),
        ("2 1\n2\n1\n1", "line 4: is left over"),
        ("2 2\n2\n1", "line 1: the header says 2 edges"),
        ("%\n2 1\n%\n3\n1", "line 4: vertex 1 has the neighbour 3, but"),
        ("3 1\n2\n3\n2", "line 2: .* does not list it"),
        ("2 1 1\n2 4\n1 5", "line 2: .* another weight"),
        ("2 1 1\n2 4\n1", "line 3: vertex 2 lacks the weight"),
        ("2 1\n2\n1 x", "line 3: 'x' is not a whole number"),
        ("2 1\n1 2\n1", "line 2: .* itself"),
    ],
)
def test_a_damaged_graph_is_blamed_by_line(text, message, tmp_path):
    (tmp_path / "a.graph").write_text(text)
    with pytest.raises(islands.InputError, match=f"a.graph: {message}"):
        islands.load(tmp_path / "a.graph", machine="flat:2")


@pytest.mark.parametrize(
    ("machine", "from_first"),
    [
        ("flat:3", [0, 1, 1]),
        ("mesh:2x3", [0, 1, 2, 1, 2, 3]),
        ("torus:4", [0, 1, 2, 1]),
        ("tree:2x3:1,10.5", [0, 1, 10.5, 10.5, 10.5, 10.5]),
    ],
)
def test_a_machines_distances_serve_arrays_and_a_traffic_table(machine, from_first, tmp_path):
    (tmp_path / "calls.csv").write_text("from,to,volume\na,b,1")
    for problem in (
        islands.from_arrays(flows=[[0, 1], [0, 0]], machine=machine),
        islands.load(tmp_path / "calls.csv", machine=machine),
    ):
        answers = [islands.evaluate(problem, [0, k]) for k in range(problem.processors)]
        assert [answer.cost for answer in answers] == from_first
        assert [answer.feasible for answer in answers] == [cost > 0 for cost in from_first]


def test_a_partition_file_is_written_and_read(cli, tmp_path):
    (tmp_path / "a.graph").write_text(graph_text("001", 1), newline="")
    graph, file = (tmp_path / "a.graph", "--machine", "flat:2"), tmp_path / "a.graph.part.2"
    answer = cli("solve", *graph, "--partition", file, "--json", "--out", tmp_path / "out").json
    assert list(map(int, file.read_text().splitlines())) == answer["assignment"]
    assert cli("evaluate", *graph, file, "--json").json["cost"] == answer["cost"] == 2
    assert cli("resume", tmp_path / "out").status == 0
    assert "give a machine" in cli("solve", graph[0]).err


def test_qaplibs_cost_has_every_ordered_pair_and_the_diagonal(tmp_path):
    a, b = np.random.default_rng(0).integers(9, size=(2, 3, 3))
    (tmp_path / "a.dat").write_text(" ".join(map(str, [3, *a.flat, *b.flat])))
    for p in itertools.permutations(range(3)):
        assert islands.evaluate(tmp_path / "a.dat", p).cost == (a * b[np.ix_(p, p)]).sum()
    assert not islands.evaluate(tmp_path / "a.dat", [0, 0, 1]).feasible
    (tmp_path / "a.dat").write_text(" ".join(map(str, [3, 0, *a.flat, *b.flat][:-2])))
    with pytest.raises(islands.InputError, match=r"line 1: the file ends early.*read as QAPLIB"):
        islands.load(tmp_path / "a.dat")


def test_qaplibs_solutions_have_their_stated_costs(data):
    solutions = [file for file in data.glob("qaplib/*.sln") if len(file.read_text()) > 30]
    assert solutions
    assert solutions
    for file in solutions:
        problem = islands.load(file.with_suffix(".dat"))
        assert islands.evaluate(problem, file).cost == problem.reference.cost, file


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("3 2 % vertices and edges\n2\n1 3 % the middle\n2", 1),
        ("3 7 100\n1 2 2\n1 1 3\n2", 2),  # DIMACS10: a loop, a double edge, and every entry counted
    ],
)
def test_comments_after_numbers_and_multigraphs(text, cost, tmp_path):
    (tmp_path / "a.graph").write_text(text)
    assert (
        islands.evaluate(islands.load(tmp_path / "a.graph", machine="flat:2"), [0, 1, 1]).cost
        == cost
    )


@pytest.mark.parametrize("unit", [0.05, 0.01, 0.125, 1 / 3, 1 / 7000, 1e-12])
def test_fractional_demands_balance_as_whole_ones_do(unit):
    chain = np.eye(12, k=1)
    equal = islands.from_arrays(flows=chain, demands=[unit] * 12, machine="flat:4")
    assert islands.solve(equal, prove=True).cost == 3
    rng = np.random.default_rng(0)
    demands, plans = rng.integers(2, 8, 12), rng.integers(3, size=(3000, 12))
    whole, fractional = (
        islands.from_arrays(flows=chain, demands=demands * each, machine="flat:3").costs_of(plans)
        for each in (1, unit)
    )
    assert 0 < np.isfinite(whole).mean() < 0.5
    assert (whole == fractional).all()


def test_demands_with_no_common_unit_may_pass_the_mean_by_the_imbalance():
    demands = np.random.default_rng(0).random(10) / 100
    plans = np.array(list(itertools.product(range(2), repeat=10)))
    problem = islands.from_arrays(demands=demands, machine="flat:2")
    fullest = np.maximum(plans @ demands, (1 - plans) @ demands)
    assert (np.isfinite(problem.costs_of(plans)) == (fullest <= 1.03 * demands.sum() / 2)).all()
