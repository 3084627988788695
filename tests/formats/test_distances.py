"""Every form of a table of distances gives the problem that the whole matrix gives."""

import pytest

import islands

HOSTS = "processor,cpu,zone\na,1,1a\nb,1,1b\nc,1,1c"
WHOLE = "from,a,b,c\na,0,5,7\nb,5,0,9\nc,7,9,0"
DIRECTED = "from,a,b,c\na,0,5,7\nb,6,0,9\nc,8,10,0"
ZONES = "processor,cpu,zone,owner\na,1,east,ann\nb,1,west,bo\nc,1,east,bo"
BY_ZONE = "from,a,b,c\na,0,20,1\nb,20,0,20\nc,1,20,0"


def load(folder, distances, capacities=HOSTS):
    tables = {"traffic": "from,to,volume\nweb,db,3\ndb,log,2", "distances": distances}
    if capacities:
        tables |= {"capacities": capacities, "demands": "task,cpu\nweb,0\ndb,0\nlog,1"}
    for title, text in tables.items():
        (folder / f"{title}.csv").write_text(text + "\n", "utf-8")
    return islands.load(folder)


@pytest.mark.parametrize("capacities", [HOSTS, None])
@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("from,to,distance\na,b,5\na,c,7\nc,b,9", WHOLE),
        ("a,b,5\na,c,7\nb,c,9\nb,a,5\na,b,5\nc,c,0", WHOLE),
        ("one,other,ms\na,b,5\na,c,7\nb,c,9", WHOLE),
        ("RTT (ms),Source region,Destination region,note\n5,a,b,x y\n7,A,c,\n9,b,c,", WHOLE),
        ("from,to,distance\na,b,5\na,c,7\nb,c,9\nb,a,6\nc,a,8\nc,b,10\na,a,", DIRECTED),
        ("from,a,b,c\na,0,5,7\nb,,0,9\nc,,,0", WHOLE),
        (",b,c\na,5,7\nb,,9", WHOLE),
        ("from,a,b,c\na\nb,5\nc,7,9", WHOLE),
        (",a,b\nb,5\nc,7,9", WHOLE),
        ("Source,a,b,c\na,,5,7\nb,6,,9\nc,8,10,", DIRECTED),
        (
            "Latency\nFrom \\ To\ta\tb\tc\na\t—\t5ms\t7 ms\nb\t6ms\tN/A\t9ms\nc\t8ms\t10ms\t-",
            DIRECTED,
        ),
    ],
)
def test_each_form_reads_as_the_whole_matrix(text, same, capacities, tmp_path):
    problem = load(tmp_path, text, capacities)
    assert problem.processor_labels == ("a", "b", "c")
    assert problem.fingerprint == load(tmp_path, same, capacities).fingerprint


@pytest.mark.parametrize(
    ("text", "capacities", "same"),
    [
        ("from,z,c,b,a\nz,,1.25,,inf\na,4,7,5,\nb,4,9,,6\nc,,,10,8\ny,1,1,1,1", HOSTS, DIRECTED),
        ("from,to,distance\na,b,5\na,c,7\nc,b,9\nz,a,0.5", HOSTS, WHOLE),
        ("from,1a,1b,1c\n1a,,5,7\n1b,,,9", HOSTS, WHOLE),
        ("from,east,west\neast,1,20\nwest,20,3", ZONES, BY_ZONE),
        ("zone,West,East,North\nWest,,20,4\nEast,,1,4\nNorth,,,", ZONES, BY_ZONE),
        ("from,to,distance\nwest,east,20\neast,east,1", ZONES, BY_ZONE),
    ],
)
def test_places_may_be_unused_or_domains(text, capacities, same, tmp_path):
    problem = load(tmp_path, text, capacities)
    assert problem.fingerprint == load(tmp_path, same, capacities).fingerprint


def test_a_processor_costs_its_own_entry_and_not_its_domains(tmp_path):
    by_zone = load(tmp_path, "from,east,west\neast,1,20\nwest,30,3", ZONES)
    assert by_zone.costs_of([[0, 0, 0], [0, 2, 1], [1, 0, 0]]).tolist() == [0, 43, 90]
    own = load(tmp_path, WHOLE.replace("a,0", "a,2"))
    assert own.costs_of([[0, 0, 0]]).tolist() == [10]


@pytest.mark.parametrize(
    ("text", "capacities", "message"),
    [
        ("from,to,distance\na,b,5\na,c,7", HOSTS, "no distance from 'b' to 'c'"),
        ("from,to,distance\na,b,5\nb,a,6\na,c,7\nb,c,9", HOSTS, "'c' to 'a'; other pairs"),
        ("from,to,distance\na,b,5\na,c,7\nb,c,9\na,b,4", HOSTS, "line 2: a later row"),
        ("from,to,p50,p99\na,b,5,6\na,c,7,8\nb,c,9,9", HOSTS, "cannot tell which columns"),
        ("from,to,distance", None, "has no distances"),
        ("from,a,b,c\na,0,0,0\nb,5,0,0\nc,7,9,0", HOSTS, "only zeros on one side"),
        ("from,a,b,c\na,0,5,7\nb,,0,9\nc,8,10,0", HOSTS, "line 3: no distance from 'b' to 'a'"),
        ("from,a,b,c,z\na,0,5,7,1\nb,0,9,1\nc,0,1\nz,0", HOSTS, "begin with empty cells"),
        ("from,a,b,cc\na,,5,7\nb,,,9", HOSTS, "processor 'c'; did you mean 'cc'"),
        ("from,a,b,c\na,,5ms,7ms\nb,,,1s", HOSTS, "mixes the units 'ms' and 's'"),
        ("from,a,b,c\na,,5,slow\nb,,,9", HOSTS, "line 2, column 'c': 'slow' is not a number"),
        ("from,east,west\neast,,20\nwest,20,", ZONES, "line 2: no distance from 'east' to itself"),
        ("from,east,wets\neast,1,20", ZONES, "zone 'west'; did you mean 'wets'"),
        ("from,to,distance\nwest,east,20\neast,east,1\na,b,2", ZONES, "by zone or.* by processor"),
        (
            "from,p,q\np,1,2\nq,2,1",
            "processor,cpu,zone,rack\na,1,p,p\nb,1,p,q\nc,1,q,q",
            "by rack or.* by zone",
        ),
    ],
)
def test_a_gap_or_two_readings_are_refused(text, capacities, message, tmp_path):
    with pytest.raises(islands.InputError, match=f"distances.csv.*{message}"):
        load(tmp_path, text, capacities)


def test_distances_that_are_free_one_way_are_saved_so_that_they_read_back(tmp_path):
    distances = [[0, 0, 0], [5, 0, 0], [7, 9, 0]]
    problem = islands.from_arrays(flows=[[0, 2], [0, 0]], distances=distances)
    islands.save(problem, tmp_path / "saved")
    plans = [[0, 1], [1, 0], [2, 0], [2, 1]]
    assert islands.load(tmp_path / "saved").costs_of(plans).tolist() == [0, 10, 14, 18]
