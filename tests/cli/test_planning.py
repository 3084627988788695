"""What a user who plans a cluster writes, and is told."""

import json
import re

import pytest

import islands

HOSTS = "processor,cpu,{}\nbig,8,30\ns1,4,13\ns2,4,13\ns3,4,20\n"
TASKS = "task,cpu\nt0,2\nt1,2\nt2,2\nt3,2\n"
NEAR = {
    "execution": "task,a,b,c\nx,1,90,50\ny,90,1,50\n",
    "distances": "from,a,b,c\na,0,30,5\nb,30,0,5\nc,5,5,0\n",
}
ZONED = {
    "execution": "task,a1,a2,b1,c1\nr0,1,1,2,3\nr1,1,1,2,3\nr2,1,1,2,3\n",
    "capacities": "processor,zone,rack\na1,a,1\na2,A,2\nb1,b,3\nc1,c,4\n",
}


@pytest.fixture
def tables(tmp_path):
    def write(**texts):
        (folder := tmp_path / "tables").mkdir()
        for title, text in texts.items():
            (folder / f"{title}.csv").write_text(text)
        return folder

    return write


@pytest.mark.parametrize(
    ("texts", "cost"),
    [
        ({"capacities": HOSTS.format("price"), "demands": TASKS}, 26),
        ({"capacities": HOSTS.format("Price ($/h)"), "demands": TASKS}, 26),
        # As a resource it is no cost.
        ({"capacities": HOSTS.format("price"), "demands": "task,cpu,price\nt0,1,25\n"}, 0),
        ({"capacities": "processor,price\na,100\nb,3\nc,50\n", "execution": NEAR["execution"]}, 94),
        (NEAR | {"traffic": "from,to,volume,max_distance\nx,y,1,10\n"}, 56),
        (NEAR | {"traffic": "from,to,max_distance,volume\nx,y,,1\n"}, 32),
        (ZONED | {"apart": "group,task,level\ndb,r0,zone\ndb,r1,Zone\ndb,r2,zone\n"}, 6),
        (ZONED | {"apart": "group,task,level\ndb,r0,rack\ndb,r1,rack\ndb,r2,rack\n"}, 4),
        (ZONED | {"apart": "group,task,level\ndb,r0,\ndb,r1,\ndb,r2,\n"}, 4),
    ],
)
def test_the_columns_are_read(texts, cost, tables, cli):
    # Racks are numbers, which only a group can show to be a level.
    has_unused_racks = "apart" in texts and "rack" not in texts["apart"]
    ignore = ["--ignore", "rack"] if has_unused_racks else []
    answer = cli("solve", tables(**texts), "--prove", "--json", *ignore).json
    assert (answer["cost"], answer["proven"]) == (cost, True)


@pytest.mark.parametrize(
    ("texts", "title"),
    [
        ({"capacities": HOSTS.format("cost"), "demands": TASKS}, "price"),
        ({"capacities": HOSTS.format("fixed_cost"), "demands": TASKS}, "price"),
        ({"capacities": HOSTS.format("memroy"), "demands": "task,cpu,memory\nt,1,1\n"}, "memory"),
        (NEAR | {"traffic": "from,to,volume,max_latency\nx,y,1,10\n"}, "max_distance"),
        (ZONED | {"apart": "group,task,topology\ndb,r0,zone\ndb,r1,zone\n"}, "level"),
    ],
)
def test_an_unused_column_is_refused_with_a_suggestion_unless_it_is_ignored(texts, title, tables):
    folder = tables(**texts)
    with pytest.raises(islands.InputError, match=f"did you mean '{title}'") as error:
        islands.load(folder)
    ignore = re.findall(r"--ignore (\w+)", str(error.value))
    solution = islands.solve(folder, prove=True, ignore=ignore)
    assert solution.proven
    assert " ".join(solution.table().split()).endswith("was ignored.")


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (
            {"capacities": HOSTS.format("price").replace("20", "-2"), "demands": TASKS},
            "line 5, column 'price': is negative",
        ),
        (
            {"capacities": HOSTS.format("price").replace("20", ""), "demands": TASKS},
            "write 0 if it is free",
        ),
        (ZONED | {"apart": "group,task,level\ndb,r0,zones\ndb,r1,zones\n"}, "did you mean 'zone'"),
        (ZONED | {"apart": "group,task,level\ndb,r0,zone\ndb,r1,\n"}, "line 3: the level is"),
        (
            {"capacities": "processor,cpu\nn,4\n", "demands": "task,cpu\nt,4Gb\n"},
            "'4Gb' is not a number",
        ),
    ],
)
def test_a_fault_in_them_names_its_place(texts, words, tables, cli):
    outcome = cli("solve", tables(**texts))
    assert outcome.status == 2
    assert words in outcome.err


def test_kubernetes_quantities_are_read_everywhere(tables, tmp_path):
    demands, capacities = [["500m", "512Mi"], ["2", "4Gi"]], [["4", "8Gi"], ["2", "2G"]]
    folder = tables(
        demands="task,cpu,memory\n1,500m,512Mi\n2,2,4Gi\n",
        capacities="processor,cpu,memory\n1,4,8Gi\n2,2,2G\n",
    )
    document = {
        "tasks": ["1", "2"],
        "processors": ["1", "2"],
        "demands": demands,
        "capacities": capacities,
    }
    (tmp_path / "a.json").write_text(json.dumps(document))
    arrays = islands.from_arrays(demands=demands, capacities=capacities)
    for problem in (folder, tmp_path / "a.json", arrays):
        assert islands.evaluate(problem, [1, 0]).loads == ((2, 4 * 2**30), (0.5, 2**29))
        assert "over its capacity of 2G" in islands.evaluate(problem, [0, 1]).violations[0]


@pytest.mark.slow
def test_the_worked_example(tmp_path, cli):
    folder, plan = tmp_path / "fleet", tmp_path / "plan.csv"
    assert cli("example", folder, "--kind", "fleet").status == 0
    first = cli("solve", folder, "--prove", "--csv", plan, "--json").json
    assert (first["cost"], first["prices"], first["proven"]) == (282, 270, True)
    hosts = folder / "capacities.csv"
    hosts.write_text(hosts.read_text().replace("c-small,4", "c-small,0"))
    outcome = cli(
        "solve", folder, "--current", plan, "--max-moves", 3, "--prove", "--out", tmp_path / "out"
    )
    assert "The current plan costs 282, and is not feasible" in outcome.out
    assert cli("report", tmp_path / "out").status == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(word in page for word in ("current plan", "price paid", "zone"))
    assert cli("evaluate", folder, plan, "--max-moves", 1).status == 2


def test_the_hot_node_example(tmp_path, cli):
    folder, moves, page = tmp_path / "hot", tmp_path / "moves.csv", tmp_path / "plan.html"
    assert cli("example", folder, "--kind", "hot-node").status == 0
    revise = "solve", folder, "--current", folder / "assignment.csv"
    level = "--objective", "peak:cpu,disk", "--enough", 0.8, "--wave-limit", 2
    outcome = cli(*revise, *level, "--move-cost", "disk", "--moves", moves, "--page", page)
    assert "Within the threshold of 80 %, and proven" in outcome.out
    assert moves.read_text().splitlines()[1:] == [
        f"archive,b,c,1,1,{300 * 2**30}",
        f"orders,a,b,2,4,{400 * 2**30}",
    ]
    assert ["moves", "700Gi", "0"] in [line.split() for line in outcome.out.splitlines()]
    assert page.read_text().index(">wave<") < page.read_text().index("<svg")
    limited = "--objective", "peak:cpu", "--max-moved", "disk=500GiB"
    assert cli(*revise, *limited, "--json").json["cost"] == 0.8
