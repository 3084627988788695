"""The worked example, as people save it and as they get it wrong."""

import csv
import gzip
import lzma
import re
import shutil

import numpy as np
import openpyxl
import pytest

import islands


@pytest.fixture
def example(instances, tmp_path):
    return shutil.copytree(instances / "services", tmp_path / "services")


def rows_of(folder, table):
    return list(csv.reader((folder / f"{table}.csv").read_text("utf-8-sig").splitlines()))


def assert_is_the_example(path, instances):
    problem, clean = islands.load(path), islands.load(instances / "services")
    assert problem.fingerprint == clean.fingerprint
    assert [name.lower() for name in problem.processor_names] == list(clean.processor_names)


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "semicolons and decimal commas": european,
    "a declared separator": lambda text: "sep=;\n" + european(text),
    "quoted cells": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "upper case": str.upper,
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", "\xa0\n "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "empty margins": lambda text: re.sub(r"(?m)^.+", r",\g<0>,,", text),
    "a title": lambda text: "Plan for May, draft\n\n" + text,
    "a padded title": lambda text: european("Plan for May,,,,,\n" + text),
    "comments": lambda text: "# from monitoring, May\n" + text + "# end\n",
    "a code fence": lambda text: f"```csv\n{text}```\n",
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_is_the_same_instance(form, example, instances):
    for file in list(example.iterdir()):
        saved = FORMS[form](file.read_text("utf-8"))
        file.unlink()
        ending = {"gzip": ".gz", "xz": ".xz"}.get(form, "")
        name = file.name.upper() if form == "upper case" else file.name + ending
        file.with_name(name).write_bytes(saved.encode() if isinstance(saved, str) else saved)
    assert_is_the_example(example, instances)


def test_columns_are_found_by_title_and_headers_are_optional(example, instances):
    lines = [f"{volume},note,{a},{b}" for a, b, volume in rows_of(example, "traffic")]
    (example / "traffic.csv").write_text("\n".join(lines))
    (example / "pinned.csv").write_text("Gateway,PARIS-1")
    assert_is_the_example(example, instances)


def test_a_code_page_must_be_given(tmp_path):
    (tmp_path / "execution.csv").write_bytes("task,Łódź\na,1".encode("cp1250"))
    (tmp_path / "traffic.csv").write_text("from,to,volume")
    with pytest.raises(islands.InputError, match="--encoding"):
        islands.load(tmp_path)
    assert islands.load(tmp_path, encoding="cp1250").processor_names == ("Łódź",)


def test_csv_workbook_json_and_python_give_one_cost(example, tmp_path):
    book = openpyxl.Workbook()
    for file in example.iterdir():
        sheet = book.create_sheet(file.stem.title())
        sheet.append(["Plan for May"])
        for row in rows_of(example, file.stem):
            sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    book.save(tmp_path / "a.xlsx")
    islands.save(islands.load(example), tmp_path / "a.json")

    def numbers(table):
        return np.array([row[1:] for row in rows_of(example, table)[1:]], dtype=float)

    tasks = [row[0] for row in rows_of(example, "execution")[1:]]
    flows, forbidden = np.zeros((14, 14)), np.zeros((14, 5), bool)
    for a, b, volume in rows_of(example, "traffic")[1:]:
        flows[tasks.index(a), tasks.index(b)] = volume
    forbidden[tasks.index("payments"), :3] = forbidden[tasks.index("orders-db"), 2] = True
    from_python = islands.from_arrays(
        numbers("execution"),
        flows=flows,
        distances=numbers("distances"),
        demands=numbers("demands").ravel(),
        capacities=numbers("capacities").ravel(),
        forbidden=forbidden,
        pinned={0: 0},
    )
    solutions = [
        islands.solve(s, prove=True)
        for s in (example, tmp_path / "a.xlsx", tmp_path / "a.json", from_python)
    ]
    where = np.array(solutions[0].assignment)
    cost = (
        numbers("execution")[range(14), where].sum()
        + (flows * numbers("distances")[np.ix_(where, where)]).sum()
    )
    assert [(s.cost, s.proven) for s in solutions] == [(pytest.approx(cost), True)] * 4


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        (
            "traffic",
            "gateway,login",
            "gateway,logon",
            "line 3: unknown task 'logon'; did you mean 'login'",
        ),
        ("traffic", "gateway,login", "#REF!,login", "line 3: unknown task '#REF!'"),
        ("traffic", "login,90", "login,", "line 3, column 'volume': a number is missing"),
        ("traffic", "login,90", "login,90,5", "line 3: '5' is left over"),
        ("traffic", "gateway,storefront,420", "x,y,z", "line 2: unknown task 'x'"),
        ("execution", "login,12", "login,NaN", "line 4, column 'paris-1': 'NaN' is not a number"),
        ("execution", "login,12", "login,", "line 4, column 'paris-1': a number is missing"),
        ("execution", "gateway,18.5", "gateway,n/a", "line 2, column 'paris-1'"),
        ("execution", "login,12", 'login,"1,200"', "mix points and commas"),
        ("execution", "login,", "Gateway,", "line 4: this task .* is given twice"),
        ("execution", "paris-2", "paris-1", "this processor .* is given twice"),
        ("execution", "paris-2", "", "'' cannot name a processor"),
        ("execution", "task,paris-1,paris-2,paris-gpu,zürich-1,zürich-2\n", "", "not a header"),
        ("demands", "login,1.5\n", "", "no row for the task 'login'"),
        ("distances", "\nparis-2", "\nrome", "unknown processor 'rome'"),
        ("pinned", "task,processor\ngateway,paris-1", "", "is empty"),
        ("pinned", "gateway", "payments", "both pinned and forbidden"),
        ("pinned", "task,processor\ngateway,paris-1", "gatway,paris1", "unknown task 'gatway'"),
    ],
)
def test_mistakes_are_named_not_guessed(table, old, new, message, example):
    file = example / f"{table}.csv"
    file.write_text(file.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(islands.InputError, match=f"{table}.csv.*{message}"):
        islands.load(example)


def test_a_misspelt_or_lone_table_is_refused(example):
    (example / "capacities.csv").rename(example / "capacity.csv")
    with pytest.raises(islands.InputError, match="did you mean 'capacities'"):
        islands.load(example)
    (example / "capacity.csv").unlink()
    with pytest.raises(islands.InputError, match="use the same title in capacities"):
        islands.load(example)


@pytest.mark.slow
def test_solve_writes_names_and_evaluate_reads_them(example, cli, tmp_path):
    solved = cli("solve", example, "--csv", tmp_path / "plan.csv", "--json").json
    assert rows_of(tmp_path, "plan")[:2] == [["task", "processor"], ["gateway", "paris-1"]]
    assert cli("evaluate", example, tmp_path / "plan.csv", "--json").json["cost"] == solved["cost"]
    assert cli("solve", example, "--csv", tmp_path / "plan.csv").status == 2
    crowded = cli("evaluate", example, ",".join(["paris-1"] * 14))
    assert crowded.status == 3
    assert cli("evaluate", example, ",".join(["1"] * 14)) == crowded
    assert "paris-1 holds 115, over its capacity of 32" in crowded.out


@pytest.mark.parametrize("name", ["tables", "book.xlsx"])
def test_names_never_become_formulas(name, tmp_path):
    names = ["=1+1", "+x", "-y", "@z", "'=q", "#1", 'a,"b";c', "007"]
    problem = islands.from_arrays(
        np.eye(8), flows=np.tri(8, k=-1), task_names=names, processor_names=names
    )
    islands.save(problem, tmp_path / name)
    again = islands.load(tmp_path / name)
    assert list(again.task_names) == list(again.processor_names) == names
    if name == "tables":
        assert not any(row[0][0] in "=+-@" for row in rows_of(tmp_path / name, "execution"))
    else:
        assert {
            cell.data_type for cell in openpyxl.load_workbook(tmp_path / name)["execution"][1]
        } == {"s"}
