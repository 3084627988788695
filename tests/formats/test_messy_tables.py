"""Nothing in a table is dropped in silence, and ordinary forms just work."""

import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

import islands

PLAIN = {
    "execution": "task,n1,n2,n3\napi,1,4,5\ndb,1,5,6\ncache,1,3,4\nqueue,1,2,4",
    "traffic": "from,to,volume\napi,db,3\napi,cache,2\ndb,queue,1",
    "demands": "task,demand,memory\napi,1,8\ndb,1,16\ncache,1,12\nqueue,1,4",
    "capacities": "processor,capacity,memory\nn1,4,16\nn2,4,16\nn3,4,16",
}
FREE = {"demands": None, "capacities": None}
ONE_RESOURCE = {"demands": "task,demand\napi,1\ndb,1\ncache,1\nqueue,1"}
NO_TRAFFIC = FREE | {"traffic": "from,to,volume"}


def load(folder, **tables):
    for title, text in (PLAIN | tables).items():
        if text is not None:
            (folder / f"{title}.csv").write_text(text + "\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return islands.load(folder), " ".join(str(each.message) for each in caught)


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
    ],
)
def test_an_ordinary_form_gives_the_right_value_without_a_word(tables, cost, tmp_path):
    problem, warned = load(tmp_path, **tables)
    assert (optimum(problem), warned) == (pytest.approx(cost, 1e-15), "")


@pytest.mark.parametrize(
    ("tables", "cost", "warning"),
    [
        (
            ONE_RESOURCE | changed("capacities", "memory", "fixed_cost"),
            4,
            "'fixed_cost' was ignored",
        ),
        (
            NO_TRAFFIC
            | {"execution": ",task,small,large\n0,101,200,500\n1,102,300,900\n2,103,150,200"},
            650,
            "index",
        ),
        (with_column("demands", "", 0, 1, 2, 3, first=True), 17, "index"),
        (with_column("traffic", "Unnamed: 0", 0, 1, 2, first=True), 17, "index"),
        (with_column("traffic", "latency", 9, 9, 9), 17, "'latency' was ignored"),
        (with_column("execution", "zone", *"abcd"), 17, "'zone' was ignored"),
        (changed("execution", "2,4", "2,4\nTotal,1,1,1"), 17, "line 6: was ignored as a total"),
        (changed("execution", "db,", "# old,1,1,1\ndb,"), 17, "line 3: was skipped as a comment"),
        (changed("traffic", "db,queue", "#api,queue,9\ndb,queue"), 17, "line 4: was skipped"),
        (changed("traffic", "from", "api,queue,9\nfrom"), 17, "line 1: was ignored"),
        ({"apart": "task\napi\ndb"}, 17, "constrains nothing"),
    ],
)
def test_what_is_left_out_is_named(tables, cost, warning, tmp_path):
    problem, warned = load(tmp_path, **tables)
    assert optimum(problem) == cost
    assert warning in warned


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
        (changed("demands", "demand,memory", "cpu,ram"), "use the same titles"),
        (changed("traffic", "db,3", "db,inf"), "line 2, column 'volume': 'inf' is not a finite"),
        ({"apart": "group,task\ng,api\ng,dbb"}, "line 3: unknown task 'dbb'"),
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
