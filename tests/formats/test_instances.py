import random
import tracemalloc
import warnings
from dataclasses import replace

import highspy
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

import islands

SUFFIXES = [".json", ".tap", ".dat", ".txt", ".wcsp", ".xlsx", "", ".json.xz", ".tap.gz"]


def document_for(suffix, seed):
    """A random problem that this format can hold."""
    document = oracle.random_document(seed, most_tasks=4, most_processors=3, decimals=seed % 2)
    unheld = {
        ".json": [],
        ".wcsp": ["demands", "capacities"],
        ".tap": ["demands", "capacities", "forbidden", "conflicts", "cost_limit"],
        ".xlsx": ["conflicts", "cost_limit"],
        "": ["conflicts", "cost_limit"],
    }.get(suffix.removesuffix(".xz").removesuffix(".gz"), ["forbidden", "conflicts", "cost_limit"])
    document = {key: value for key, value in document.items() if key not in unheld}
    if suffix in (".dat", ".txt", ".xlsx", ""):
        document["traffic"] = [[*entry[:3], 0] for entry in document["traffic"]]
        table = document["tables"][0]
        apart = [[table[0][0] * (k != m) for k in range(len(table))] for m in range(len(table))]
        document["tables"] = [apart if suffix == ".dat" else table]
    return document


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_writing_then_reading_keeps_every_assignments_cost(suffix, seed, tmp_path_factory):
    document, path = document_for(suffix, seed), tmp_path_factory.mktemp("saved") / f"a{suffix}"
    islands.save(oracle.problem_of(document), path)
    problem = islands.load(path)
    for where in oracle.all_assignments(document):
        answer, cost = islands.evaluate(problem, where), oracle.cost_of(document, where)
        assert answer.feasible == (cost is not None)
        assert cost is None or answer.cost == float(cost)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_a_damaged_file_loads_or_ends_in_our_error(suffix, seed, tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("damaged") / f"a{suffix}", random.Random(seed)
    islands.save(oracle.problem_of(document_for(suffix, seed)), path)
    file = rng.choice(sorted(path.iterdir())) if path.is_dir() else path
    original = file.read_bytes()
    junk = [
        b"",
        b"-",
        b"\0",
        b"\xff",
        b",",
        b";",
        b'"',
        b"\n",
        b"nan",
        b"1e999",
        b"9" * 30,
        b"[",
        b" 0",
    ]
    for _ in range(5):
        start = rng.randrange(len(original))
        end = start + rng.choice([0, 1, 1, 5, len(original)])
        file.write_bytes(original[:start] + rng.choice([*junk, rng.randbytes(3)]) + original[end:])
        try:
            with warnings.catch_warnings(action="ignore", category=islands.InputWarning):
                problem = islands.load(path)
        except islands.InputError as error:
            assert str(path) in str(error)
        else:
            assert np.isfinite(islands.evaluate(problem, [0] * problem.tasks).cost)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.tap", "", "ends early"),
        (
            "a.tap",
            "2 2\n1 2\n3 4\n5 6",
            "line 4: the file ends early: the communication costs need 4",
        ),
        ("a.tap", "2 2\n1 2\n3 x\n5 6 7 8", "line 3, in the execution costs: 'x' is not a number"),
        ("a.tap", "1 2\n1 nan", "'nan' is not a number"),
        ("a.tap", "1 2\n1 2\n3", "line 3: 1 number is left over"),
        ("a.tap", "1 2\n1,234 5", "could be a decimal or thousands"),
        ("a.tap", "1 2\n1-2", "'1-2' is not a number"),
        ("a.tap", "1.5 2\n1 2", "must be whole numbers"),
        ("a.tap", "1000000000 5\n1", "number of tasks is 1000000000"),
        ("a.tap", "90000 5\n1", "the limit is 200,000,000"),
        ("a.tap", "1 1\n1e999", "too large"),
        ("a.tap", "3 1\n1e308 1e308 1e308 0 0 0", "more than a float can hold"),
        ("a.txt", "2 2\n1 2\n3 4\n5 6 7 8", "read as Cordeau's .txt format"),
        ("a.dat", "1 1 5 -1 3", "demand of task 1 is negative"),
        ("a.txt", "2 1 1\n7\n0 1\n1 0\n0\n1\n1\n1 1", "ends early"),
        ("a.wcsp", "p 3 2 1 9\n2 2 2\n3 0 1 2 0 0", "line 3: cost function 1 has arity 3"),
        ("a.wcsp", "p 2 2 1 9\n2 2\n2 0 1 -1 salldiff var 1", "keyword function 'salldiff'"),
        ("a.wcsp", "p 1 2 1 9\n2\n1 0 0 1\n2 5", "outside its variable's domain"),
        ("a.json", '{"execution": [[1, NaN]]}', r"execution\[0\]\[1\]: 'NaN' is not a number"),
        ("a.json", '{"execution": [[1]], "trafic": []}', "did you mean 'traffic'"),
        ("a.json", '{"execution": [[1]], "execution": [[2]]}', "given twice"),
        ("a.json", '{"execution": [[null]]}', "null is not a number.*forbidden"),
        ("a.json", '{"format": 6, "execution": [[1]]}', "format is 6"),
        ("a.xlsx", "text", "not a readable .xlsx workbook"),
        ("a.doc", "text", "unknown kind of file"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cause(name, text, message, tmp_path):
    (tmp_path / name).write_text(text, newline="")
    with pytest.raises(islands.InputError, match=f"{name}: .*{message}"):
        islands.load(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "My instance\n2 2 # sizes\n\n1.5 -2\n3 4\n5\t6 7 8",
        "2;2\r\n1,5;-2\r\n3;4\r\n5;6;7;8\r\n",
        "2,2\n1.5,-2\n3,4\n5,6,7,8",
        "2 2\n1,5 −2\n+3 4e0\n5 6 7 8,0",
    ],
)
def test_number_files_as_people_type_them(text, tmp_path):
    (tmp_path / "A.TAP").write_bytes(text.encode("utf-16"))
    problem = islands.load(tmp_path / "A.TAP")
    assert [islands.evaluate(problem, where).cost for where in ([0, 1], [1, 0])] == [11.5, 8]


def test_wcsp_shared_tables_constants_and_unequal_domains(tmp_path):
    text = "run#1 3 3 4 50\n2 2 3\n0 7 0\n-2 0 1 1 2\n0 1 50\n1 0 4\n2 1 0 1 -1\n1 2 2 1\n2 0\n"
    (tmp_path / "a.wcsp").write_text(text, newline="")
    problem = islands.load(tmp_path / "a.wcsp")
    assert [islands.evaluate(problem, where).cost for where in ([0, 0, 0], [1, 1, 2])] == [11, 9]
    assert not any(islands.evaluate(problem, w).feasible for w in ([0, 1, 0], [1, 0, 0], [2, 0, 0]))


def test_cordeaus_cost_runs_over_ordered_pairs(tmp_path):
    (tmp_path / "a.txt").write_text(
        "2 2 3\r\n99\r\n1 2\r\n5 0\r\n4 7\r\n11 0\r\n1 2\r\n3 4\r\n1 1\r\n2 2"
    )
    problem = islands.load(tmp_path / "a.txt")
    assert islands.evaluate(problem, [0, 1]).cost == 1 + 4 + 3 * (1 * 4 + 2 * 7 + 5 * 11)
    assert problem.reference.cost == 99


def test_elloumis_solutions_have_their_stated_costs(data, cli):
    solutions = list(data.glob("elloumi/*.sol"))
    assert len(solutions) == 12
    for file in solutions:
        answer = cli("evaluate", file.with_suffix(".dat"), file, "--json").json
        assert (answer["cost"], answer["feasible"]) == (float(file.read_text().split()[-1]), True)


def test_the_bundled_files_are_their_generated_namesakes(instances):
    files = list(instances.glob("*.tap"))
    assert len(files) == 20
    for file in files:
        tasks, processors, number = map(int, file.stem.split("_")[1:])
        rng = np.random.RandomState(1_000_000 * number + 1_000 * tasks + processors)
        numbers = list(map(int, file.read_text().split()))
        assert numbers[2:] == rng.randint(-50, 51, len(numbers) - 2).tolist()
        assert islands.load(file).reference.proven


def test_a_file_does_not_get_an_optimum_by_its_name(tmp_path):
    islands.save(islands.generate(10, 3, 2), tmp_path / "tap_10_3_1.tap")
    assert islands.load(tmp_path / "tap_10_3_1.tap").reference is None


def test_highs_finds_our_optimum_in_the_lp_file(tmp_path):
    for seed in range(120):
        document = oracle.random_document(seed, most_tasks=4, most_processors=3, decimals=seed % 2)
        document = document if seed < 60 else oracle.constrained_document(seed, 4, 3)
        problem = oracle.problem_of(document)
        if problem.magnitude > 10**7:
            continue  # past a floating-point solver's tolerances
        islands.save(problem, tmp_path / f"{seed}.lp")
        assert max(map(len, (tmp_path / f"{seed}.lp").read_text().splitlines())) <= 255
        solver, optimum = highspy.Highs(), oracle.optimum_of(document)
        solver.silent()
        solver.readModel(str(tmp_path / f"{seed}.lp"))
        solver.run()
        if optimum is None:
            assert solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        else:
            assert solver.getObjectiveValue() == pytest.approx(float(optimum), abs=1e-5)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("services", "a.tap", "demands and capacities"),
        ("services", "a.wcsp", "demands and capacities"),
        ("services", "a.dat", "pinned or forbidden"),
        ("tap_10_3_1.tap", "a.xlsx", "a cost table for each pair"),
        ("tap_10_3_1.tap", "a.dat", "distances"),
    ],
)
def test_a_lossy_conversion_is_refused(source, target, message, instances, cli, tmp_path):
    outcome = cli("convert", instances / source, tmp_path / target)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_names_are_dropped_and_files_replaced_only_on_request(tmp_path):
    named, path = replace(islands.generate(2, 2), task_names=("a", "b")), tmp_path / "a.tap"
    with pytest.raises(islands.InputError, match="--drop-names"):
        islands.save(named, path)
    islands.save(named, path, drop_names=True)
    with pytest.raises(islands.InputError, match="already exists"):
        islands.save(islands.generate(3, 2), path)
    assert islands.load(path).tasks == 2


def test_a_wcsp_that_declares_too_many_costs_is_refused_before_they_are_held(tmp_path):
    functions = "".join(f"2 0 1 {default} 0\n" for default in range(300))
    (tmp_path / "wide.wcsp").write_text(f"wide 2 1000 300 99999\n1000 1000\n{functions}")
    tracemalloc.start()
    try:
        with pytest.raises(islands.InputError, match="the limit is"):
            islands.load(tmp_path / "wide.wcsp")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
