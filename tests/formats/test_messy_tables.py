"""Nothing in a table is dropped in silence, and ordinary forms just work."""

import re
import shlex
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

import islands
from islands.cli.options import names_in
from islands.problem.numbers.quantities import quantity

PLAIN = {
    "execution": "task,n1,n2,n3\napi,1,4,5\ndb,1,5,6\ncache,1,3,4\nqueue,1,2,4",
    "traffic": "from,to,volume\napi,db,3\napi,cache,2\ndb,queue,1",
    "demands": "task,demand,memory\napi,1,8\ndb,1,16\ncache,1,12\nqueue,1,4",
    "capacities": "processor,capacity,memory\nn1,4,16\nn2,4,16\nn3,4,16",
}
FREE = {"demands": None, "capacities": None}
ONE_RESOURCE = {"demands": "task,demand\napi,1\ndb,1\ncache,1\nqueue,1"}
NO_TRAFFIC = FREE | {"traffic": "from,to,volume"}


def load(folder, ignore=(), **tables):
    for title, text in (PLAIN | tables).items():
        if text is not None:
            (folder / f"{title}.csv").write_text(text + "\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return islands.load(folder, ignore=ignore), " ".join(str(each.message) for each in caught)


def optimum(problem):
    return problem.costs_of(list(np.ndindex(*[problem.processors] * problem.tasks))).min()


def changed(table, *edits):
    text = PLAIN[table]
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        text = text.replace(old, new)
    return {table: text}


def with_column(table, title, *cells, first=False):
    lines = zip(PLAIN[table].split("\n"), [title, *cells], strict=True)
    return {
        table: "\n".join(f"{cell},{line}" if first else f"{line},{cell}" for line, cell in lines)
    }


@pytest.mark.parametrize(
    ("tables", "cost"),
    [
        ({}, 17),
        (FREE | changed("execution", "api,1", "api,inf"), 12),
        (
            FREE
            | changed(
                "execution", "db,1", "db,1.2345678901234567", "api,1", "api,0.30000000000000004"
            ),
            3.5345678901234567,
        ),
        (FREE | {"apart": "task,task\napi,db"}, 12),
        (FREE | {"apart": "api,db"}, 12),
        (FREE | {"apart": "Rules for May\ntask,group,note\napi,1,x\ndb,1,"}, 12),
        (
            FREE
            | {"apart": "group,task1,task2\nfront,api,db", "together": "db,queue,\napi,cache,"},
            12,
        ),
        (FREE | {"traffic": "from,to,volume\napi,db,3\ndb,api,7\napi,cache,2"}, 4),
        (changed("traffic", "api,db,3", "api,db,1\ndb,api,1\napi,db,1\ndb,db,9"), 17),
        ({"traffic": "from,api,db,cache,queue\napi,0,3,2,\ndb,,-,0,1\ncache,0,0,0,0"}, 17),
        ({"traffic": "volume,to,from,Notes\n3,db,api,sync\n2,cache,api\n1,queue,db\n6,,Total"}, 17),
        ({"traffic": "a,b,MB\n,,MB/s\napi,db,3E+00\napi,cache,'2\ndb,queue,1.0"}, 17),
        ({"execution": "n1,n2,service,n3\n1,4,api,5\n1,5,db,6\n1,3,cache,4\n1,2,queue,4"}, 17),
        (changed("execution", "n3\n", "n3\n,EUR,EUR,EUR\n", "2,4", "2,4\nTotal,4,14,19"), 17),
        (changed("execution", "2,4", "2,4\nSum,4,14,19"), 17),
        (changed("execution", "2,4", "2,4\n,4,14,19"), 17),
        (with_column("execution", "Total", 10, 12, 8, 7), 17),
        (with_column("execution", "remark", "new", "", "2 replicas", ""), 17),
        (
            {
                "demands": "Memory (GB),name,CPU\n8,api,1\n16,db,1\n"
                "12,cache,1\n4,queue,1\n40,total,4",
                "capacities": "host,cpu capacity,memory [GB]\nn1,4,16\nn2,inf,16\nn3,4,16",
            },
            17,
        ),
        ({"execution": None}, 6),
        ({"execution": None, "traffic": None}, 0),
        (FREE | {"execution": None, "distances": ",x,y\nx,1,2\ny,2,3"}, 6),
        (NO_TRAFFIC | {"execution": "task,processor,cost\na,x,1\nb,y,2\nb,x,3\na,y,4"}, 3),
        (
            FREE
            | {
                "execution": "task,a,b\nweb,1,9\n#2 db,9,2\njob,1,7",
                "traffic": "from,to,volume\n#2 db,web,3",
            },
            7,
        ),
        (NO_TRAFFIC | {"execution": "# task,a,b\nsum,1,9\nall,9,2\nmean,1,7"}, 4),
        (
            FREE
            | {
                "traffic": "from,to,volume\napi,db,734003200000",
                "distances": "from,n1,n2,n3\nn1,0,2e-11,9e-11\nn2,2e-11,0,9e-11\nn3,9e-11,9e-11,0",
                "apart": "api,db",
            },
            7 + 14.680064,
        ),
        (
            NO_TRAFFIC
            | {"execution": ",task,small,large\n0,101,200,500\n1,102,300,900\n2,103,150,200"},
            650,
        ),
        (with_column("demands", "", 0, 1, 2, 3, first=True), 17),
        (with_column("traffic", "Unnamed: 0", 0, 1, 2, first=True), 17),
        (with_column("execution", "zone", *"abcd"), 17),
        (with_column("demands", "owner", "ann", "bo", "", "42 north street"), 17),
        (with_column("capacities", "instance_type", "m5.large", "2xlarge", ""), 17),
        (with_column("capacities", "address", "10.0.0.1", "10.0.0.2", "10.0.0.3"), 17),
        (with_column("demands", "notes", "", 2024, "", ""), 17),
        (with_column("execution", "timestamp", *[1700000000] * 4), 17),
        (
            with_column("demands", "timestamp", *[1700000009] * 4)
            | with_column("capacities", "timestamp", *[1700000000] * 3),
            17,
        ),
        (with_column("demands", "Total", 9, 17, 13, 5), 17),
        (changed("demands", "memory", "total") | changed("capacities", "memory", "total"), 17),
        (changed("demands", "queue,1,4", "queue,1,4\nTotal,3,1"), 17),
        ({"traffic": "from,to,bytes,owner\napi,db,3,ann\napi,cache,2,bo\ndb,queue,1,bo"}, 17),
        (changed("execution", "db,", "# old,1,1,1\ndb,"), 17),
        (changed("traffic", "db,queue", "#api,queue,9\ndb,queue"), 17),
        (changed("demands", "task", "Year,2024,Q1\ntask"), 17),
        (FREE | {"apart": "group,task,notes\ng,api,cache\ng,db,"}, 12),
        ({"before": "task,processor\napi,n1\ndb,n2\ncache,n3\nqueue,n1"}, 17),
        ({"assignment": "task,processor\napi,n1\nold,n2"}, 17),
        ({"changes": "task,from,to,wave,memory\napi,n1,n2,1,8"}, 17),
        ({"empty": "", "about": "Costs are in euros.\nAsk Ann about api, or db and cache."}, 17),
        (
            {
                "execution": "task,n1,n2\nweb,1,2\ngpu,1,2\ndb,1,2",
                "traffic": None,
                "demands": "task,cpu,gpu\nweb,2,0\ngpu,4,1\ndb,3,0",
                "capacities": "processor,cpu,gpu\nn1,8,0\nn2,8,1",
            },
            4,
        ),
        (
            {
                "execution": None,
                "traffic": "from,to,volume\n0,1,5",
                "demands": ",cpu\n0,3\n1,4",
                "capacities": "id,cpu\n1,4\n2,4",
            },
            5,
        ),
        (
            {
                "demands": "task,memory\napi,8Gi\ndb,17179869184\ncache,12Gi\nqueue,4Gi",
                "capacities": "processor,memory\nn1,16Gi\nn2,16Gi\nn3,16Gi",
            },
            17,
        ),
    ],
)
def test_an_ordinary_form_gives_the_right_value_without_a_word(tables, cost, tmp_path):
    problem, warned = load(tmp_path, **tables)
    assert (optimum(problem), warned) == (pytest.approx(cost, 1e-15), "")


def advised(error):
    """List the names that an error tells its reader to ignore, as the command line reads them."""
    return names_in([shlex.split(each)[0] for each in re.findall("--ignore (.*)", str(error))])


@pytest.mark.parametrize(
    ("tables", "names", "cost"),
    [
        (changed("demands", "memory", "mem"), ["mem", "memory"], 4),
        (ONE_RESOURCE | changed("capacities", "memory", "fixed_cost"), ["fixed_cost"], 4),
        (
            {
                "demands": "task,cpu\napi,4\ndb,4\ncache,4\nqueue,4",
                "capacities": "processor,memory\nn1,8\nn2,8\nn3,8",
            },
            ["cpu", "memory"],
            4,
        ),
        ({"capacities": None}, ["demand", "memory"], 4),
        ({"demands": None}, ["capacity", "memory"], 4),
        (with_column("traffic", "max_latency", 0, 0, 0), ["max_latency"], 17),
        (with_column("traffic", '"p99, in ms"', "5ms", "", "7ms"), ["p99, in ms"], 17),
        (with_column("demands", "replicas", 3, "auto", 3, 3), ["replicas"], 17),
        (with_column("demands", "disk", "1Gi", "2Gi", "", ""), ["disk"], 17),
        (with_column("demands", "total", 1, 1, 1, 1), ["total"], 17),
        (with_column("demands", "volume", 1, 1, 1, 1), ["demands.volume"], 17),
        (with_column("capacities", "schedulable", "no", "yes", "yes"), ["schedulable"], 17),
        (with_column("capacities", "reserved", "10%", "5%", "n/a"), ["reserved"], 17),
        (with_column("execution", "critical", "TRUE", "FALSE", "", ""), ["critical"], 17),
        (with_column("execution", "age", 1, 2, 3, 4), ["age"], 17),
        (with_column("execution", "Total", 1, 2, 3, 4), ["Total"], 17),
        (FREE | with_column("execution", "cpu", 0, 0, 0, 0), ["cpu"], 4),
        (FREE | {"apart": "group,task,topologyKey\ng,api,zone\ng,db,zone"}, ["topologyKey"], 12),
        (FREE | {"apart": "group,task,except\ng,api,cache\ng,db,"}, ["except"], 12),
        ({"pinned": "task,processor,memory\ndb,n1,high"}, ["pinned.memory"], 17),
        (FREE | {"forbidden": "task,processor,when\ndb,n2,nights"}, ["when"], 4),
        ({"anti_affinity": "group,task\ng,api\ng,db"}, ["anti_affinity.csv"], 17),
        ({"deny": "task,processor\napi,n1"}, ["deny.csv"], 17),
        ({"limits": "max_moves,3", "zones": "zone\neast"}, ["limits.csv", "zones.csv"], 17),
    ],
)
def test_what_may_be_a_rule_is_refused_until_it_is_ignored(tables, names, cost, tmp_path):
    with pytest.raises(islands.InputError) as error:
        load(tmp_path, **tables)
    assert advised(error.value) == names
    problem, warned = load(tmp_path, names, **tables)
    assert (optimum(problem), warned) == (cost, "")
    assert len(problem.caveats) == len(names)


WHOLE = {
    "distances": "from,n1,n2,n3\nn1,0,1,2\nn2,1,0,2\nn3,2,2,0",
    "forbidden": "task,processor\napi,n3\nqueue,n1",
    "apart": "group,task,limit\ng,api,2\ng,db,2",
}
UNIT_VOLUMES = {"traffic": "from,to,volume\napi,db,1\napi,cache,1\ndb,queue,1"}


@pytest.mark.parametrize(
    ("name", "given", "same"),
    [
        ("apart", {}, {"apart": None}),
        ("Traffic.csv", {}, {"traffic": None}),
        ("capacities", {}, FREE),
        ("demands", {}, FREE),
        ("limit", {}, {"apart": "api,db"}),
        ("memory", {}, ONE_RESOURCE | {"capacities": "processor,capacity\nn1,4\nn2,4\nn3,4"}),
        ("price", with_column("capacities", "price", 1, 2, 3), {}),
        ("max_distance", with_column("traffic", "max_distance", 0, 0, 0), {}),
        ("volume", {}, UNIT_VOLUMES),
        ("volume", changed("traffic", "volume", "bytes"), UNIT_VOLUMES),
        ("volume", changed("traffic", "from,to,volume\n", ""), UNIT_VOLUMES),
        ("bytes", changed("traffic", "volume", "bytes"), UNIT_VOLUMES),
        (
            "n3",
            {},
            {
                "execution": "task,n1,n2\napi,1,4\ndb,1,5\ncache,1,3\nqueue,1,2",
                "capacities": "processor,capacity,memory\nn1,4,16\nn2,4,16",
                "distances": None,
                "forbidden": "queue,n1",
            },
        ),
    ],
)
def test_what_is_ignored_is_as_if_it_were_not_there(name, given, same, tmp_path):
    (other := tmp_path / "same").mkdir()
    problem, warned = load(tmp_path, [name], **WHOLE | given)
    assert (problem.fingerprint, warned) == (load(other, **WHOLE | same)[0].fingerprint, "")
    assert problem.caveats


def test_a_table_in_another_format_is_refused(tmp_path):
    (tmp_path / "apart.yaml").write_text("- [api, db]")
    with pytest.raises(islands.InputError, match=r"--ignore apart\.yaml"):
        load(tmp_path)
    assert optimum(load(tmp_path, ["apart.yaml"])[0]) == 17


def test_a_group_of_one_task_gets_a_notice(tmp_path):
    problem, warned = load(tmp_path, apart="group,task\ng,api")
    assert optimum(problem) == 17
    assert "constrains nothing" in warned


@pytest.mark.parametrize(
    ("text", "names", "total"),
    [
        ("src,dst,bytes\n0,2,100\n1,10,100\n0,1,1", "0 1 2 10", 201),
        ("from,to\n10.0,2.0", "2.0 10.0", 1),
        ("3,1\n2,1", "1 2 3", 2),
        (",from,to\n0,7,5\n1,6,5\n2,6,7", "5 6 7", 3),
        ("from,2,0,1\n2,0,4,0\n0,0,0,1\n1,0,0,0", "0 1 2", 5),
    ],
)
def test_ranks_go_by_their_value(text, names, total, tmp_path):
    (file := tmp_path / "ranks.csv").write_text(text)
    problem = islands.load(file, machine="flat:4")
    assert list(problem.task_labels) == names.split()
    assert islands.evaluate(problem, range(problem.tasks)).cost == total


def memory(demand, capacity, title="memory"):
    return {
        "demands": f"task,{title}\napi,{demand}\ndb,0\ncache,0\nqueue,0",
        "capacities": f"processor,memory\nn1,{capacity}\nn2,0\nn3,0",
    }


@pytest.mark.parametrize(
    ("demand", "capacity", "meant"),
    [
        ("512m", "4Gi", 0.512),
        ("131072", "200Gi", 131072),
        ("16777216", "64Gi", 16777216),
        ("4", "16000000Ki", 4),
        ("2000", "4000m", 2000),
    ],
)
def test_an_unclear_unit_is_refused_with_a_way_to_write_it(demand, capacity, meant, tmp_path):
    with pytest.raises(islands.InputError, match=f"unit of '{demand}' is unclear") as error:
        load(tmp_path, **memory(demand, capacity))
    likely, exact = re.search("as in '(.*)', or write '(.*)'", str(error.value)).groups()
    assert quantity(exact) == Decimal(str(meant))
    for each in (likely, exact):
        assert load(tmp_path, **memory(each, capacity))[0].resources == 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            FREE | with_column("execution", "demand", 1, 2, 3, 4),
            "'demand' does not look like a processor",
        ),
        (
            changed("execution", "db,1", "db,"),
            "line 3, column 'n1': a number is missing.*forbidden",
        ),
        (
            changed("demands", "memory", "memory (MB)")
            | changed("capacities", "memory", "memory (GB)"),
            "use one unit",
        ),
        (
            changed("demands", "db,1,16", "db,1,16 gigs"),
            "line 3, column 'memory': '16 gigs' is not a number",
        ),
        (changed("demands", "db,1,16", "db,1,-1"), "line 3, column 'memory': is negative"),
        (changed("demands", "demand,memory", "cpu,ram"), "use the same title"),
        (changed("execution", "2,4", "2,4\nTotal,1,1,1"), "line 6: 'Total' is not the sum"),
        (changed("execution", "db,", "#old,1,1,1\ndb,"), "line 3: '#old' could start a row"),
        (changed("traffic", "from", "api,queue,9\nfrom"), "line 1: stands above the header"),
        ({"pinned": "api,n2\ntask,processor\ndb,n1"}, "line 1: stands above the header"),
        ({"apart": "task\napi\ndb"}, "line 2: has one task"),
        (changed("execution", "n3\n", "n3\n,ms,s,s\n"), "mixes the units 'ms' and 's'"),
        (FREE | changed("execution", "n1,n2", "n1 (ms),n2 (s)"), "mixes the units 'ms' and 's'"),
        (with_column("demands", "unit", "MB", "GB", "GB", "GB"), "mixes the units 'GB' and 'MB'"),
        (
            with_column("demands", "unit", *["MB"] * 4)
            | changed("capacities", "memory", "memory\n,,GB"),
            "use one unit",
        ),
        (memory("2000000", "4Gi", "memory (KB)"), "use one unit"),
        (memory("512m", "4096"), "unit of '4096' is unclear beside '512m'"),
        (
            {"execution": None, "demands": None, "traffic": "from,to,volume\n7,8,1\n07,9,1"},
            "'7' and '07' could be one task or two",
        ),
        (changed("traffic", "db,3", "db,inf"), "line 2, column 'volume': 'inf' is not a finite"),
        ({"apart": "group,task\ng,api\ng,dbb"}, "line 3: unknown task 'dbb'"),
        ({"apart": "group,task\ng,api\ng.,db"}, "could be one group or two"),
        ({"apart": "apo,dbb"}, "line 1: unknown task 'apo'"),
        ({"apart": "api,db,api"}, "line 1: 'api' is in its group twice"),
        (FREE | {"execution": None}, "names no processor"),
    ],
)
def test_what_cannot_be_read_is_an_error(tables, message, tmp_path):
    with pytest.raises(islands.InputError, match=message):
        load(tmp_path, **tables)


def workbook(path, edit):
    book = openpyxl.Workbook()
    for title in ("execution", "traffic"):
        sheet = book.create_sheet(title)
        for line in PLAIN[title].split("\n"):
            sheet.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    edit(book)
    book.save(path)
    return path


def with_saved_value(path, value):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_stem("saved"), "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            new.writestr(name, xml.replace(b"<v />", b"<v>%d</v>" % value))
    return path.with_stem("saved")


def test_a_formula_counts_only_with_a_true_saved_value(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda book: book["execution"].cell(2, 2, "=50*2"))
    for file in (path, with_saved_value(path, 0)):
        with pytest.raises(
            islands.InputError, match=r"'execution', cell B2: .* recalculate and save"
        ):
            islands.load(file)
    assert optimum(islands.load(with_saved_value(path, 100))) == 12


def test_merged_cells_and_unsaved_totals_are_fine(tmp_path):
    def edit(book):
        book["traffic"].merge_cells("A2:A3")
        book["execution"].append(["Total", "=SUM(B2:B5)"])
        book["execution"].insert_rows(1)
        book["execution"]["A1"] = "Costs in May"
        book["execution"].merge_cells("A1:D1")

    assert (
        islands.load(workbook(tmp_path / "a.xlsx", edit)).fingerprint
        == load(tmp_path, **FREE)[0].fingerprint
    )


def test_a_sheet_of_notes_is_no_rule_and_any_other_is_refused(tmp_path):
    def edit(book):
        book.create_sheet("Cover").append(["Prepared for the meeting in May"])
        book.create_sheet("Spread").append(["api", "db"])

    with pytest.raises(islands.InputError, match="'Spread': unknown table") as error:
        islands.load(path := workbook(tmp_path / "a.xlsx", edit))
    assert advised(error.value) == ["Spread"]
    assert optimum(islands.load(path, ignore=["Spread"])) == 4


@pytest.mark.parametrize("usual", ["yes", "110"])
def test_a_few_words_do_not_make_a_column_of_data_a_remark(usual, tmp_path):
    cells = [usual] * 4 + ["draining", "cordoned"]
    hosts = "".join(f"h{number},4,{cell}\n" for number, cell in enumerate(cells))
    (tmp_path / "capacities.csv").write_text("processor,cpu,takes\n" + hosts)
    (tmp_path / "demands.csv").write_text("task,cpu\nweb,1\ndb,2\n")
    with pytest.raises(islands.InputError, match="'takes' would not be used"):
        islands.load(tmp_path)
    assert islands.load(tmp_path, ignore=["takes"]).processors == 6
