"""Edge lists, Matrix Market files and NetworkX graphs, and the imbalance that lumps need."""

import networkx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import islands


def graph(seed=0):
    made = networkx.gnm_random_graph(12, 30, seed=seed)
    made.remove_nodes_from(list(networkx.isolates(made)))
    for number, edge in enumerate(made.edges):
        made.edges[edge]["weight"] = number / 4 + 1
    return networkx.relabel_nodes(made, {n: f"nœud-{n}" for n in made})


def assert_cuts_agree(problem, made, weight):
    for where in np.random.default_rng(0).integers(2, size=(5, problem.tasks)):
        side = [name for name, k in zip(problem.task_names, where, strict=True) if k]
        assert islands.evaluate(problem, where).cost == networkx.cut_size(made, side, weight=weight)


@pytest.mark.parametrize("ending", [".edges", ".edgelist", ".el", ".txt", ".txt.gz"])
@pytest.mark.parametrize("data", [False, True, ["weight"]])
def test_what_networkx_writes_is_read_with_its_names(ending, data, tmp_path):
    networkx.write_edgelist(graph(), file := tmp_path / f"a{ending}", data=data)
    assert_cuts_agree(islands.load(file, machine="flat:2"), graph(), "weight" if data else None)


@pytest.mark.parametrize("header", ["", "source,target\n"])
def test_a_csv_needs_no_volumes(header, tmp_path):
    lines = networkx.generate_edgelist(graph(), ",", data=False)
    (file := tmp_path / "a.csv").write_text(header + "\n".join(lines))
    assert_cuts_agree(islands.load(file, machine="flat:2"), graph(), None)


def test_a_networkx_graph_gives_names_volumes_and_demands():
    made = graph()
    made.nodes["nœud-0"]["weight"] = 3
    assert_cuts_agree(problem := islands.load(made, machine="flat:2"), made, "weight")
    assert sum(islands.evaluate(problem, [0] * problem.tasks).loads) == len(made) + 2
    assert {row["task"] for row in islands.solve(made, machine="flat:2").rows()} == {*made}
    made.add_edge("a", "b", weight="heavy")
    with pytest.raises(islands.InputError, match="edge 'a' to 'b' has the weight 'heavy'"):
        islands.load(made, machine="flat:2")


def test_repeated_and_reversed_edges_add_up_and_numbers_keep_their_order(tmp_path):
    (file := tmp_path / "a.txt").write_text("% sym\n10 2 1\n2 10 2.5\n\n# more\n10 2 4\n7 7 9\n")
    problem = islands.load(file, machine="flat:3")
    assert problem.task_names == ("2", "7", "10")
    assert islands.evaluate(problem, [0, 1, 2]).cost == 7.5


def test_the_two_sides_of_a_bipartite_graph_are_different_nodes(tmp_path):
    (file := tmp_path / "a.edges").write_text("% bip unweighted\n1 1\n2 1\n")
    assert islands.load(file, machine="flat:2").task_names == ("left 1", "left 2", "right 1")


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("is_dense", [False, True])
def test_each_stored_entry_of_a_matrix_counts_once(symmetry, is_dense, tmp_path):
    matrix = networkx.to_numpy_array(graph()) + np.eye(len(graph()))
    stored = matrix if is_dense else sparse.coo_array(matrix)
    scipy.io.mmwrite(tmp_path / "a.mtx", stored, symmetry=symmetry)
    problem = islands.load(tmp_path / "a.mtx", machine="flat:2")
    for where in np.random.default_rng(0).integers(2, size=(5, problem.tasks)):
        both_ways = matrix[where[:, None] != where].sum()
        assert islands.evaluate(problem, where).cost == both_ways / (1 + (symmetry == "symmetric"))


BANNER = "%%MatrixMarket matrix coordinate real general\n"


def test_negative_values_leave_only_the_pattern(tmp_path):
    (file := tmp_path / "a.mtx").write_text(f"{BANNER}3 3 2\n1 2 -5\n2 3 7\n")
    with pytest.warns(islands.InputWarning, match="each entry counts 1"):
        assert islands.evaluate(islands.load(file, machine="flat:3"), [0, 1, 2]).cost == 2


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.edges", "a b\n# c\nc\n", "line 3: 'c' is not two names"),
        ("a.edges", "a b 1\n\nb c x\n", "line 3: 'x' is not a number"),
        ("a.edges", "a b 1\nb c nan\n", "line 2: 'nan' is not a number"),
        ("a.edges", "a,b,1\nb,,3\n", "line 2: a field is empty"),
        ("a.edges", "a b {}\nshard 1 2 {}\n", "line 2: 'shard 1 2 1' is not two names"),
        ("a.gml", "graph [ node [", "cannot be read as GML"),
        ("a.npz", "text", "cannot be read as a sparse matrix"),
        ("a.edges", "# nothing\n", "holds no edge"),
        ("a.txt", "once upon a time\nthere was\n", "expected a METIS graph or an edge list"),
        ("a.mtx", "3 3 1\n1 2 1\n", "line 1: expected a banner"),
        ("a.mtx", f"{BANNER}3 4 1\n1 2 1\n", "line 2: the matrix is 3×4"),
        ("a.mtx", f"{BANNER}3 3 2\n1 2 1\n", "line 3: the header says 2 entries"),
        ("a.mtx", f"{BANNER}3 3 2\n1 2 1\n1 4 1\n", "line 4: '1 4 1' is not within"),
        ("a.mtx", f"{BANNER}3 3 1\n1 2 1 8\n", "line 3: '1 2 1 8' is not a row"),
    ],
)
def test_a_damaged_file_names_the_line(name, text, words, tmp_path):
    (file := tmp_path / name).write_text(text)
    with pytest.raises(islands.InputError) as error:
        islands.load(file, machine="flat:2")
    assert name in str(error.value)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("name", "tasks", "cost", "warning"),
    [
        ("first-line.edges", 4, 1, "line 1: 'node1 node2' was read as an edge"),
        ("other-titles.csv", 6, 1, "line 1: 'client server' was read as an edge"),
        ("timestamps.txt", 4, 2, "the third column was taken for times"),
        ("timestamps.csv", 3, 1, "the column 'timestamp' was taken for times"),
        ("spaced-names.edges", 6, 0, "'shard 1' is one name"),
        ("two-sides.tsv", 5, 1, ""),
        ("unsigned.mtx", 4, 1, ""),
        ("negative-diagonal.mtx", 4, 2, ""),
    ],
)
def test_what_was_once_misread(name, tasks, cost, warning, cases, cli):
    outcome = cli("solve", cases / name, "--machine", "flat:2", "--prove", "--json")
    assert (len(outcome.json["assignment"]), outcome.json["cost"]) == (tasks, cost)
    assert warning in outcome.err if warning else not outcome.err


def test_a_file_with_fewer_edges_than_it_says_is_refused(cases):
    with pytest.raises(islands.InputError, match="line 2: says 6 edges, and the file has 3"):
        islands.load(cases / "cut-short.edges", machine="flat:2")


@pytest.mark.parametrize("ending", [".edges", ".csv"])
@pytest.mark.parametrize(
    ("text", "names", "total", "warning"),
    [
        ("node1,node2\na,b\nb,c\n", "a|b|c", 2, None),
        ("task1,task2\ntask3,task4\n", "task1|task2|task3|task4", 2, "read as an edge"),
        ("a,b\nb,target\ntarget,c\n", "a|b|target|c", 3, None),
        ("source,target\nsource,a\n", "source|a", 1, "read as titles"),
        ("source,target,4\nsource,a,1\n", "source|target|a", 5, None),
        ("7,8\n7.0,9\n", "7|8|7.0|9", 2, "'7' and '7.0' were read as two tasks"),
        ("u,v\n7,8\n8,9\n", "7|8|9", 2, "read as titles"),
        ("client,server,calls\na,b,3\n", "a|b", 3, None),
        ("web 1, db 1, 2\nweb 2, db 1, 3\n", "web 1|db 1|web 2", 5, None),
        ("web 1;db 1;2,5\nweb 2;db 1;3\n", "web 1|db 1|web 2", 5.5, None),
        ('"a, b","#c",2\n"#c",d,3\n', "a, b|#c|d", 5, None),
        ("a,b,1600000000123\nb,c,1600000004567\n", "a|b|c", 2, "taken for times"),
        ("from,to,volume\na,b,1600000001\n", "a|b", 1600000001, None),
        ("from,to,time\na,b,7\n", "a|b", 7, None),
        ("a,b,1000000000\nb,c,2000000000\n", "a|b|c", 3 * 10**9, None),
        ("from,to,timestamp,weight\na,b,9,4\n", "a|b", 4, "'timestamp' was ignored"),
    ],
)
def test_titles_names_and_volumes_are_told_apart(
    ending, text, names, total, warning, tmp_path, recwarn
):
    (file := tmp_path / f"a{ending}").write_text(text)
    problem = islands.load(file, machine="flat:4", imbalance=np.inf)
    assert "|".join(problem.task_labels) == names
    assert islands.evaluate(problem, range(problem.tasks)).cost == total
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


def test_names_in_quotes_may_have_spaces(tmp_path):
    (file := tmp_path / "a.edges").write_text(""""web 1" 'db 1' 2,5\n"web 1" o'neil 1\n""")
    problem = islands.load(file, machine="flat:3")
    assert problem.task_names == ("web 1", "db 1", "o'neil")
    assert islands.evaluate(problem, [0, 1, 2]).cost == 3.5


@pytest.mark.parametrize("ending", [".edges", ".csv"])
@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize("data", [False, True, ["weight"]])
def test_networkx_may_write_names_with_spaces_between_other_delimiters(
    ending, delimiter, data, tmp_path
):
    made = networkx.relabel_nodes(graph(), lambda name: f"the {name}")
    networkx.write_edgelist(made, file := tmp_path / f"a{ending}", delimiter=delimiter, data=data)
    if (ending, delimiter, data) == (".csv", ";", ["weight"]):
        file.write_text(file.read_text().replace(".", ","))
    assert_cuts_agree(islands.load(file, machine="flat:2"), made, "weight" if data else None)


def test_the_nodes_of_a_grid_keep_their_coordinates(tmp_path):
    networkx.write_edgelist(made := networkx.grid_2d_graph(3, 3), file := tmp_path / "a.txt")
    assert_cuts_agree(islands.load(file, machine="flat:2"), networkx.relabel_nodes(made, str), None)


@pytest.mark.parametrize(
    "kind", ["graphml", "gexf", "gml", "pajek", "graph6", "sparse6", "adjlist", "multiline_adjlist"]
)
def test_the_other_writers_of_networkx_are_told_by_their_content(kind, tmp_path):
    made = networkx.relabel_nodes(networkx.convert_node_labels_to_integers(graph()), str)
    getattr(networkx, f"write_{kind}")(
        networkx.relabel_nodes(made, int) if "6" in kind else made, file := tmp_path / "a.txt"
    )
    weight = None if kind in ("graph6", "sparse6", "adjlist") else "weight"
    if "6" in kind:
        made = networkx.relabel_nodes(made, {n: str(k) for k, n in enumerate(made)})
    assert_cuts_agree(islands.load(file, machine="flat:2"), made, weight)


@pytest.mark.parametrize("kind", [np.uint8, np.uint64, np.int32, np.float32, bool])
@pytest.mark.parametrize("ending", [".mtx", ".npz", ".hb"])
def test_what_scipy_writes_is_read(ending, kind, tmp_path):
    matrix = np.array([[1, 2, 0], [0, 0, 5], [7, 0, 0]]).astype(float if ending == ".hb" else kind)
    write = {".mtx": scipy.io.mmwrite, ".npz": sparse.save_npz, ".hb": scipy.io.hb_write}[ending]
    write(str(file := tmp_path / f"a{ending}"), sparse.csc_matrix(matrix))
    problem = islands.load(file, machine="flat:3")
    assert islands.evaluate(problem, [0, 1, 2]).cost == matrix.sum() - 1


def lumpy(weights):
    made = networkx.path_graph(len(weights))
    networkx.set_node_attributes(made, dict(enumerate(weights)), "weight")
    return made


def test_the_usual_imbalance_is_widened_for_lumps_and_a_given_one_is_not():
    with pytest.warns(islands.InputWarning, match="had to be 12 %"):
        solution = islands.solve(lumpy([10] * 50), machine="flat:8", generations=3)
    assert max(solution.loads) == 70
    assert "had to be 12 %" in solution.table().splitlines()[-1]
    refused = islands.solve(lumpy([10] * 50), machine="flat:8", imbalance=0.03)
    assert (refused.proven, refused.feasible) == (True, False)
    assert "an imbalance of 0.12" in refused.reason


def test_lumps_that_can_be_balanced_keep_the_usual_imbalance():
    # Largest first gives 70 and 50.
    assert islands.load(lumpy([30, 30, 20, 20, 20]), machine="flat:2").caveats == ()


def test_unused_processors_are_counted():
    solution = islands.solve(networkx.Graph([(0, 1), (2, 3), (4, 5)]), machine="flat:4")
    assert solution.unused == 1
    assert "1 of 4 processors is unused" in solution.table()
