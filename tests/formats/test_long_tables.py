"""A long CSV file, whose middle Arrow parses, reads exactly as it does row by row."""

import random
import warnings

import numpy as np
import pytest
from sampling import draws

import islands
from islands.formats.tables import block, cells, sheets

NUMBERS = [
    "{}", "{}.25", "{}.125", "{}.2512345678901234", "{}.30000000000000004", "{}e-7", "{}E+14",
    "100000{}.000000001", "900719925474099{}", "{}.5e-12", "12345678901234{}",
]  # fmt: skip
ODD_CELLS = [
    "inf", "Infinity", "nan", "", "-", "-0", "+5", ".5", "5.", "'-3", "−2", "1,234", "1.234", "1x",
    "0x10", "1e999", " 7 ", "\xa07", '"8"', ' "8"', '"a"b', "#N/A", "Total", "t3", "T3", "٣",
    "1000000.000000001", "9007199254740993", "0.001", "123456789012345",
]  # fmt: skip
ODD_ROWS = [["Total"], ["SUBTOTAL"], ["Sum"], ["# remark"], ["#t1"], [""], ['""']]


def messy_tables(rng):
    tasks = [f"t{i}" if rng.random() < 0.9 else f'"t{i}"' for i in range(30)]
    forms = rng.sample(NUMBERS, rng.choice([1, 1, 2]))

    def number():
        return rng.choice(forms).format(rng.randint(1, 9))

    tables = {
        "execution": [["task", "n1", "n2"], *([task, number(), number()] for task in tasks)],
        "traffic": [["from", "to", "volume"], *([*rng.sample(tasks, 2), number()] for _ in tasks)],
        "demands": [["task", "cpu", "note"], *([task, number(), ""] for task in tasks)],
        "capacities": [["processor", "cpu"], ["n1", "inf"], ["n2", "50"]],
        "apart": [[*rng.sample(tasks, 2), ""] for _ in tasks],
        "forbidden": [["task", "processor"], *([task, "n1"] for task in tasks)],
    }
    for rows in rng.sample([rows for rows in tables.values() if len(rows) > 9], rng.randint(0, 2)):
        row = rng.randrange(4, 26)
        if rng.random() < 0.7:
            rows[row][rng.choice([0, -1, -1, -1])] = rng.choice(ODD_CELLS)
        else:
            rows.insert(
                row, [*rng.choice(ODD_ROWS), *(rng.choice(["", "9"]) for _ in rows[row][1:])]
            )
    delimiter = rng.choice([",", ",", ";", "\t", " , "])
    texts = {title: "\n".join(map(delimiter.join, rows)) for title, rows in tables.items()}
    return {k: v.replace(".", ",") if delimiter == ";" else v for k, v in texts.items()}


def outcome(folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem = islands.load(folder)
            originals = {name: array.tolist() for name, array in problem.originals.items()}
            result = problem.fingerprint, problem.task_names, originals
        except islands.InputError as error:
            result = str(error)
    return result, [str(each.message) for each in caught]


@pytest.mark.slow
def test_seeded_messy_tables_read_alike(tmp_path, monkeypatch):
    blocks, refused = [], 0

    def counted(text, delimiter):
        parts = block.regular_block(text, delimiter)
        blocks.append(parts[1] is not None)
        return parts

    monkeypatch.setattr(sheets, "regular_block", counted)
    monkeypatch.setattr(block, "_CHUNK", 200)
    for module in (block, cells):
        monkeypatch.setattr(module, "HEAD_LINES", 3)
        monkeypatch.setattr(module, "TAIL_LINES", 3)
    monkeypatch.setattr(block, "_SHORTEST_FILE", 0)
    nothing_plain = property(lambda column: np.zeros(len(column.texts), bool))
    for seed in (seeds := draws(40)):
        for title, text in messy_tables(random.Random(seed)).items():
            (tmp_path / f"{title}.csv").write_text(text, "utf-8")
        outcomes = [outcome(tmp_path)]
        with monkeypatch.context() as without_arrow:
            without_arrow.setattr(block, "_SHORTEST_FILE", 10**9)
            without_arrow.setattr(cells.TextColumn, "is_plain", nothing_plain)
            outcomes.append(outcome(tmp_path))
        assert outcomes[0] == outcomes[1], seed
        refused += isinstance(outcomes[0][0], str)
    assert sum(blocks) > 3 * len(seeds)
    assert 1 / 6 < refused / len(seeds) < 2 / 3


@pytest.fixture
def long_folder(tmp_path):
    def load(execution, **others):
        (tmp_path / "execution.csv").write_text("\n".join(["task,n1,n2,n3", *execution]))
        for title, lines in others.items():
            (tmp_path / f"{title}.csv").write_text("\n".join(lines))
        return islands.load(tmp_path)

    return load


NAMES = [f"service-number-{i:05}" for i in range(14_001)]
COSTS = [f"{name},0,1,2" for name in NAMES]


@pytest.mark.parametrize("comma", ["", ","])
def test_a_member_in_mid_file_is_kept(comma, long_folder):
    apart = [f"{NAMES[i]},{NAMES[i + 1]}{comma}" for i in range(0, 14_000, 2)]
    apart[3000] = f"{NAMES[6000]},{NAMES[6001]},{NAMES[-1]}"
    assert long_folder(COSTS, apart=apart).apart[3000] == (6000, 6001, 14_000)


def test_a_total_in_mid_file_is_no_task(long_folder):
    assert long_folder([*COSTS[:5000], "Total,0,5000,10000", *COSTS[5000:]]).tasks == len(NAMES)
    with pytest.raises(islands.InputError, match="line 5002: 'Total' is not the sum"):
        long_folder([*COSTS[:5000], "Total,0,1,2", *COSTS[5000:]])


def test_a_column_of_a_long_file_can_be_ignored(long_folder, tmp_path):
    long_folder(COSTS)
    problem = islands.load(tmp_path, ignore=["n2"])
    assert problem.processor_names == ("n1", "n3")
    assert islands.evaluate(problem, [1] * problem.tasks).cost == 2 * len(NAMES)


def test_a_stray_wide_line_does_not_fill_the_memory(long_folder):
    with pytest.raises(islands.InputError, match=r"execution\.csv: line 2 has 20,000 cells"):
        long_folder([",".join(["1"] * 20_000), *COSTS])


def test_a_long_number_in_mid_file_is_exact(long_folder):
    problem = long_folder([*COSTS[:5000], "last,1000000.000000001,0,0", *COSTS[5000:]])
    assert islands.evaluate(problem, [0] * problem.tasks).cost == 1000000.000000001
