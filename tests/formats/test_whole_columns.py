"""Reading and writing whole columns gives what going item by item does."""

import itertools
import json
from decimal import Decimal

import numpy as np
import pytest

import islands
from islands.errors import InputError
from islands.formats.json_values import flattened, float_or_decimal
from islands.formats.text.notation import parse_number
from islands.problem.numbers.fixed_point import from_decimals

NUMERALS = [
    "3", "0.25", "-0.001", "12345678901.234", "0.123456789", "0.1234567891", "1e-12", "2.5E3",
    "0.30000000000000004", "0.8444218515250481", "12345678.123456789", "999999999999999999",
    "2000000000000000000", '"7.5"', '"inf"',
]  # fmt: skip


def test_a_json_column_reads_as_its_items_do():
    for texts in itertools.combinations(NUMERALS, 2):
        items = json.loads(f"[{','.join(texts)}]", parse_float=float_or_decimal)
        read = flattened(items, "key", [2]).numbers(lambda item: parse_number(str(item), True))
        expected = from_decimals([parse_number(text.strip('"'), True) for text in texts])
        assert (read.units.tolist(), read.decimals) == (expected.units.tolist(), expected.decimals)
        assert read.exact == expected.exact


def test_a_float_is_used_only_where_it_keeps_every_digit():
    for text in ("0.1", "1234567.1234567", "12345678.123456789", "1e-400", "1E999"):
        assert Decimal(str(float_or_decimal(text))) == Decimal(text)


def test_wcsp_functions_add_up_and_shared_tables_may_be_offered_again(tmp_path):
    file = tmp_path / "network.wcsp"
    file.write_text(
        "network 3 3 7 1000\n2 3 3\n"
        "0 4 0\n"
        "-1 1 1 1\n2 20\n"
        "-2 0 1 2 2\n1 2 30\n0 0 7\n"
        "-2 0 2 0 -2\n"
        "2 0 1 0 -3\n"
        "1 2 0 -1\n"
        "1 1 100 0\n"
    )
    own = [1, 1, 20]
    shared = [[7, 2, 2], [2, 2, 30]]
    plans = list(itertools.product(range(2), range(3), range(3)))
    costs = [104 + own[b] + own[c] + 2 * shared[a][b] + shared[a][c] for a, b, c in plans]
    assert islands.load(file).costs_of(np.array(plans)).tolist() == costs


FLOWS = [[0, 0, 0], [0, 0, 5], [0, 0, 0]]
WITHOUT_EXECUTION = [
    {},
    {"task_names": ["30", "2", "1"], "processor_names": ["cpu", "memory"]},
    {"demands": [1, 2, 3], "capacities": [4, 4], "pinned": {0: 1}},
    {"distances": [[0, 2], [3, 0]], "prices": [1.5, 2]},
]


@pytest.mark.parametrize("arguments", WITHOUT_EXECUTION)
def test_without_execution_costs_no_such_table_is_left(tmp_path, arguments):
    arguments = {"flows": FLOWS, "distances": [[0, 1], [1, 0]], **arguments}
    folder = tmp_path / "tables"
    islands.save(islands.from_arrays(np.ones((3, 2)), **arguments), folder)
    problem = islands.from_arrays(**arguments)
    for path in (folder, tmp_path / "tables.xlsx"):
        islands.save(problem, path, overwrite=True)
        read = islands.load(path)
        assert read.fingerprint == problem.fingerprint
        assert read.task_labels == problem.task_labels
        assert read.processor_labels == problem.processor_labels
    assert not (folder / "execution.csv").exists()


def test_a_name_like_a_total_keeps_the_table_of_zeros(tmp_path):
    problem = islands.from_arrays(
        demands=[1, 2, 3], capacities=[4, 4], task_names=["a", "b", "all"]
    )
    islands.save(problem, tmp_path)
    assert islands.load(tmp_path).task_labels == ("a", "b", "all")


@pytest.mark.parametrize("name", ["Execution.csv", "execution.tsv", "execution.csv.gz"])
def test_old_costs_under_another_spelling_are_refused(tmp_path, name):
    (tmp_path / name).write_text("task,1,2\n1,5,6\n2,7,8\n")
    with pytest.raises(InputError, match="would become part of the new instance"):
        islands.save(
            islands.from_arrays(demands=[1, 1], capacities=[2, 2]), tmp_path, overwrite=True
        )
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("top", ["", "source target weight,note\n"])
@pytest.mark.parametrize("separator", ",;\t")
def test_an_edge_with_a_remark_is_not_two_names(tmp_path, top, separator):
    file = tmp_path / "calls.edges"
    text = f"{top}web db 12.5,checked\ndb cache 3,to do\n"
    file.write_text(text.replace(",", separator))
    with pytest.raises(InputError, match="could be a name, or two names and a volume"):
        islands.load(file, machine="flat:2")


@pytest.mark.parametrize("text", ['"web db 1",cache\n', "web db 1,web db 2\n"])
def test_names_of_three_words_are_still_read(tmp_path, text):
    file = tmp_path / "calls.edges"
    file.write_text(text)
    assert islands.load(file, machine="flat:2").task_labels[0] == "web db 1"
