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
        ("a.edges", "from\tto\tvolume\n\tdb\t3\n", "line 2: has no volume, or an empty field"),
        ("a.edges", "a\tb\t1\nb\tc\tabout 2\n", "line 2: 'about 2' is not a number"),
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
    ("name", "options", "tasks", "cost"),
    [
        ("first-line.edges", [], 4, 1),
        ("timestamps.txt", ["--ignore", "volume"], 4, 2),
        ("timestamps.csv", [], 3, 1),
        ("two-sides.tsv", [], 5, 1),
        ("unsigned.mtx", [], 4, 1),
        ("negative-diagonal.mtx", [], 4, 2),
    ],
)
def test_what_was_once_misread(name, options, tasks, cost, cases, cli):
    outcome = cli("solve", cases / name, "--machine", "flat:2", "--prove", "--json", *options)
    assert (len(outcome.json["assignment"]), outcome.json["cost"]) == (tasks, cost)
    assert "warning" not in outcome.err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("other-titles.csv", "line 1: 'client server' could be titles or an edge"),
        ("timestamps.txt", "line 1: the third column could hold times or volumes"),
        ("spaced-names.edges", "'shard 1' could be a name, or a name and a volume"),
    ],
)
def test_what_was_once_guessed_is_refused(name, words, cases, cli):
    outcome = cli("solve", cases / name, "--machine", "flat:2")
    assert outcome.status == 2
    assert name in outcome.err
    assert words in outcome.err


def total_traffic(source, **options):
    problem = islands.load(source, machine="flat:8", imbalance=np.inf, **options)
    return islands.evaluate(problem, range(problem.tasks)).cost


TITLES = "source target volume\n"


# Each reading is a text, or what to ignore, and the total traffic that then results.
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text", "words", "readings"),
    [
        ("a.mtx", f"{BANNER}3 3 2\n1 2 -5\n2 3 7\n", "line 3: is negative", {("volume",): 2}),
        ("a.edges", "% sym\n1 2 4\n2 3 -1\n", "line 3: is negative", {("volume",): 2}),
        ("a.edges", "a b -4\n", "line 1: is negative", {("volume",): 1, f"{TITLES}a b -4": -4}),
        ("a.edges", "a b 3\nb c\n", "line 2: has no volume", {("volume",): 2}),
        (
            "a.edges",
            "a b 1600000001\n",
            "times or volumes",
            {("volume",): 1, f"{TITLES}a b 1600000001": 1600000001},
        ),
        ("a.edges", "from to weight hops\na b 3 2\n", "--ignore hops", {("hops",): 3}),
        ("a.edges", "from to weight open\na b 3 no\n", "--ignore open", {("open",): 3}),
        ("a.edges", "from to in out\na b 3 2\n", "--ignore in", {("in",): 2, ("out",): 3}),
        ("a.edges", "a b {'weight': 2, 'rate': 9}\n", "line 1: .*'rate'", {("rate",): 2}),
        ("a.edges", "% sym\n% 1 3 3\n1 2\n", "line 2: says 3 nodes", {"% sym\n1 2\n": 1}),
        ("a.txt", "# Nodes: 2 Edges: 2\n7 8\n", "line 1: says 2 edges", {"7 8\n": 1}),
        ("a.txt", "2 9\n2 1\n1 5\n", "line 1: .* damaged METIS", {}),
        (
            "a.edges",
            "a #b 1\n#b c 2\n",
            "line 2: could be a comment",
            {'a "#b" 1\n"#b" c 2\n': 3, "a #b 1\n# b c 2\n": 1},
        ),
        (
            "a.edges",
            "x\tdb 2\ny\tdb 3\n",
            "a name and a volume",
            {"source\ttarget\nx\tdb 2\ny\tdb 3\n": 2, "x\tdb\t2\ny\tdb\t3\n": 5},
        ),
        (
            "a.edges",
            "source target\nsource a\na target\n",
            "call them from and to",
            {"from to\nsource a\na target\n": 2, "from to\nsource target\nsource a\n": 2},
        ),
        ("a.edges", "task1 task2\ntask3 task4\n", "titles or an edge", {}),
        ("a.graph", "2 1 101\n1 2 6\n4 1 6\n", "line 3: the vertex sizes", {("size",): 6}),
        ("a.graph", "2 1 101\n1 2 6\n4 1 6\n", "--ignore size", {("size", "volume"): 1}),
    ],
)
def test_two_readings_are_refused_and_the_advice_works(name, text, words, readings, tmp_path):
    (file := tmp_path / name).write_text(text)
    with pytest.raises(islands.InputError, match=f"{name}: .*{words}"):
        total_traffic(file)
    for reading, total in readings.items():
        is_text = isinstance(reading, str)
        file.write_text(reading if is_text else text)
        assert total_traffic(file, ignore=() if is_text else reading) == total


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("from to owner calls\na b ann 3\nb c bob 4\n", 7),
        ("from,to,volume,remark\na,b,3,see above\nb,c,4\n", 7),
        ("weight source target\n3 7 8\n4 8 9\n", 7),
        ("Calls\nsource target\na b\nb c\n", 2),
        ("# src dst timestamp\na b 5\nb c 6\n", 2),
        ("% sym\n1 2 3 1600000001\n", 3),
        ("a b {'weight': 2, 'colour': 'red', 'timestamp': 5}\nb c {}\n", 3),
    ],
)
def test_remarks_and_times_are_passed_over_in_silence(text, total, tmp_path):
    (file := tmp_path / "a.edges").write_text(text)
    assert total_traffic(file) == total


def test_unused_numbers_on_a_networkx_graph_are_refused_together():
    made = networkx.Graph([("a", "b", {"weight": 4, "bytes": 9, "kind": "rpc"})])
    made.nodes["a"]["cpu"] = 2
    with pytest.raises(islands.InputError, match=r"node 'a'.*'cpu'.*\n.*'a' to 'b'.*'bytes'"):
        total_traffic(made)
    assert total_traffic(made, ignore=["cpu", "bytes"]) == 4
    assert total_traffic(made, ignore=["cpu", "bytes", "volume"]) == 1
    assert len(islands.load(made, machine="flat:2", ignore=["cpu", "bytes"]).caveats) == 2


@pytest.mark.parametrize(
    "text",
    [
        "Tošić b 1\n",
        'graph [ node [ id 0 label "Tošić" ] ]',
        '<?xml version="1.0" encoding="windows-1250"?><graphml xmlns="http://graphml.graphdrawing'
        '.org/xmlns"><graph edgedefault="undirected"><node id="Tošić"/></graph></graphml>',
    ],
)
def test_a_graph_is_read_in_the_given_encoding(text, tmp_path):
    (file := tmp_path / "a.txt").write_bytes(text.encode("cp1250"))
    assert islands.load(file, machine="flat:2", encoding="cp1250").task_names[0] == "Tošić"
    with pytest.raises(islands.InputError, match="--encoding"):
        islands.load(file, machine="flat:2")


def test_a_file_with_fewer_edges_than_it_says_is_refused(cases):
    with pytest.raises(islands.InputError, match="line 2: says 6 edges, and the file has 3"):
        islands.load(cases / "cut-short.edges", machine="flat:2")


@pytest.mark.parametrize("ending", [".edges", ".csv"])
@pytest.mark.parametrize(
    ("text", "names", "total"),
    [
        ("node1,node2\na,b\nb,c\n", "a|b|c", 2),
        ("task1,task2\ntask2,task3\n", "task1|task2|task3", 2),
        ("a,b\nb,target\ntarget,c\n", "a|b|target|c", 3),
        ("source,target\nsource,a\n", "source|a", 1),
        ("source,target,4\nsource,a,1\n", "source|target|a", 5),
        ("u,v\n7,8\n8,9\n", "7|8|9", 2),
        ("client,server,calls\na,b,3\n", "a|b", 3),
        ("web 1, db 1, 2\nweb 2, db 1, 3\n", "web 1|db 1|web 2", 5),
        ("web 1;db 1;2,5\nweb 2;db 1;3\n", "web 1|db 1|web 2", 5.5),
        ('"a, b","#c",2\n"#c",d,3\n', "a, b|#c|d", 5),
        ("from,to,volume\na,b,1600000001\n", "a|b", 1600000001),
        ("from,to,time\na,b,7\n", "a|b", 7),
        ("a,b,1000000000\nb,c,2000000000\n", "a|b|c", 3 * 10**9),
        ("from,to,timestamp,weight\na,b,9,4\n", "a|b", 4),
    ],
)
@pytest.mark.filterwarnings("error")
def test_titles_names_and_volumes_are_told_apart(ending, text, names, total, tmp_path):
    (file := tmp_path / f"a{ending}").write_text(text)
    assert "|".join(islands.load(file, machine="flat:4").task_labels) == names
    assert total_traffic(file) == total


@pytest.mark.parametrize("ending", [".edges", ".csv"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("task1,task2\ntask3,task4\n", "could be titles or an edge"),
        ("7,8\n7.0,9\n", "'7' and '7.0' could be one task or two"),
        ("a,b,1600000000123\nb,c,1600000004567\n", "could hold times or volumes"),
    ],
)
def test_a_list_and_a_table_have_the_same_doubts(ending, text, words, tmp_path):
    (file := tmp_path / f"a{ending}").write_text(text)
    with pytest.raises(islands.InputError, match=words):
        total_traffic(file)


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
    solution = islands.solve(lumpy([10] * 50), machine="flat:8", generations=3)
    assert (max(solution.loads), solution.to_dict()["widened_imbalance"]) == (70, 0.12)
    assert " ".join(solution.table().split()).endswith("had to be 12 %.")
    refused = islands.solve(lumpy([10] * 50), machine="flat:8", imbalance=0.03)
    assert (refused.proven, refused.feasible) == (True, False)
    assert "an imbalance of 12%" in refused.reason


def test_lumps_that_can_be_balanced_keep_the_usual_imbalance():
    # Largest first gives 70 and 50.
    assert islands.load(lumpy([30, 30, 20, 20, 20]), machine="flat:2").widened_imbalance is None


def test_unused_processors_are_counted():
    solution = islands.solve(networkx.Graph([(0, 1), (2, 3), (4, 5)]), machine="flat:4")
    assert solution.unused == 1
    assert "1 of 4 processors is unused" in solution.table()
