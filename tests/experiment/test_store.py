import contextlib
import csv
import json
import resource
import shutil
import signal
import sqlite3
from pathlib import Path

import oracle
import pytest
from processes import Command, records

import islands
from islands.experiment.storage.store import Store

FIXTURES = Path(__file__).parents[1] / "fixtures"
JOB = {"runs": 4, "islands": 2, "generations": 300, "interval": 50, "backend": "local"}


@pytest.fixture
def folder(tmp_path):
    islands.run("tap_15_5_1", out=tmp_path / "out", **JOB)
    return tmp_path / "out"


def test_a_folder_holds_everything_needed_to_repeat_the_job(folder):
    document = json.loads((folder / "results.json").read_text())
    (instance,) = document["instances"]
    assert document["versions"]["islands"] == islands.__version__
    assert instance["fingerprint"] == islands.load("tap_15_5_1").fingerprint
    again = islands.run(instance["name"], runs=4, backend="local", **instance["settings"])
    assert oracle.essence(again) == oracle.essence(islands.write_report(folder))
    with (folder / "runs.csv").open() as file:
        assert [int(row["cost"]) for row in csv.DictReader(file)] == [
            r["cost"] for r in instance["runs"]
        ]


def test_an_extended_job_is_the_larger_job(folder):
    extended = islands.resume(folder, runs=7, backend="local")
    assert oracle.essence(extended) == oracle.essence(
        islands.run("tap_15_5_1", **JOB | {"runs": 7})
    )
    with pytest.raises(islands.InputError, match="can only grow"):
        islands.resume(folder, runs=5)


def test_existing_results_are_never_overwritten(folder):
    before = (folder / "results.sqlite").read_bytes()
    with pytest.raises(islands.InputError, match="already holds results"):
        islands.run("tap_10_3_1", out=folder, **JOB)
    assert (folder / "results.sqlite").read_bytes() == before


@pytest.mark.slow
def test_a_second_writer_is_refused_and_a_reader_is_not(folder):
    with contextlib.closing(Store.open(folder, writing=True)):
        second = Command("resume", folder)
        assert second.finish() == 2
        assert "another islands job is writing" in second.err
        assert islands.write_report(folder).complete


def test_a_changed_instance_is_refused_and_a_missing_one_is_not(tmp_path):
    file = tmp_path / "a.tap"
    islands.save(islands.generate(8, 3), file)
    islands.run(file, out=tmp_path / "out", **JOB)
    islands.save(islands.generate(8, 3, 2), file, overwrite=True)
    with pytest.raises(islands.InputError, match=r"a\.tap: has changed"):
        islands.resume(tmp_path / "out", runs=5, backend="local")
    file.unlink()
    assert islands.resume(tmp_path / "out", runs=5, backend="local").complete


@pytest.mark.parametrize("damage", ["emptied", "truncated", "overwritten", "one digit", "newer"])
def test_a_damaged_store_is_refused_and_left_alone(damage, folder, cli):
    file = folder / "results.sqlite"
    data = file.read_bytes()
    damaged = {
        "emptied": b"",
        "truncated": data[: len(data) // 2],
        "overwritten": b"x" * 5000 + data[5000:],
        "one digit": data.replace(b'"generations": 300,', b'"generations": 301,', 1),
        "newer": data[:63] + b"\x09" + data[64:],
    }[damage]
    file.write_bytes(damaged)
    for command in ("resume", "report"):
        outcome = cli(command, folder)
        assert outcome.status == 2
        assert ("has format 9" if damage == "newer" else "damaged") in outcome.err
    assert file.read_bytes() == damaged


@pytest.mark.slow
def test_a_full_disk_stops_the_job_and_keeps_what_was_stored(folder):
    limit = (folder / "results.sqlite").stat().st_size + 50_000
    command = Command(
        "resume", folder, "--runs", 50, "--backend", "local",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )  # fmt: skip
    assert command.finish() == 1
    assert "cannot store results" in command.err
    assert 4 <= records(folder, "run") < 50
    undisturbed = islands.run("tap_15_5_1", **JOB | {"runs": 50})
    assert oracle.essence(islands.resume(folder, backend="local")) == oracle.essence(undisturbed)


def test_a_policy_function_must_be_passed_again(tmp_path):
    def second_best(costs, count, rng):
        return range(1, count + 1)

    islands.run("tap_10_3_1", out=tmp_path, emigrants=second_best, **JOB)
    with pytest.raises(islands.InputError, match="second_best"):
        islands.resume(tmp_path, runs=5, backend="local")
    assert islands.resume(tmp_path, runs=5, emigrants=second_best, backend="local").complete


@pytest.mark.slow
def test_an_interrupted_solve_shows_its_best_and_resumes(tmp_path):
    command = Command(
        "solve", "tap_40_8_1", "--time-limit", 2, "--checkpoint", 0.1, "--json", "--out", tmp_path
    )
    command.wait_for_records(tmp_path, "checkpoint")
    command.process.send_signal(signal.SIGTERM)
    assert command.finish() == 130
    shown = json.loads(command.out)
    assert shown["cost"] == islands.evaluate(islands.load("tap_40_8_1"), shown["assignment"]).cost
    assert islands.resume(tmp_path).seconds >= 2


@pytest.mark.parametrize(
    "name",
    [f"store_v{version}_{kind}" for version in (1, 2, 3, 4) for kind in ("paper", "memetic")]
    + ["store_v4_regions", "store_v5_paper"],
)
@pytest.mark.slow
def test_a_store_of_each_version_resumes_from_its_checkpoint(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "out")
    assert (records(folder, "run"), records(folder, "checkpoint")) == (1, 1)
    with contextlib.closing(Store.open(folder, writing=False)) as store:
        (checkpoint,) = store.read_checkpoints().values()
    (finished,) = islands.write_report(folder, page=False).instances[0].runs
    assert (folder / "results.sqlite").read_bytes() == (
        FIXTURES / name / "results.sqlite"
    ).read_bytes()
    resumed = islands.resume(folder, backend="local")
    (instance,) = resumed.instances
    assert (resumed.complete, instance.runs[0]) == (True, finished)
    # Times are measured, so the stored one can only have come through the checkpoint.
    assert instance.runs[1].history[0]["seconds"] == checkpoint.state["history"]["seconds"][0, 0]
    assert instance.runs[1].cost <= checkpoint.state["status"]["best_score"].min()
    assert records(folder, "checkpoint") == 0
    if name in ("store_v1_memetic", "store_v2_memetic"):
        assert instance.earlier_search == [0, 1]
        assert "2 of 3" in islands.resume(folder, runs=3, backend="local").table()
    elif "paper" in name:
        again = islands.run(instance.name, runs=2, backend="local", **instance.settings)
        # Before format 4, a history had no evaluations.
        lacking = () if name >= "store_v4" else ("evaluations",)
        assert oracle.essence(resumed, lacking) == oracle.essence(again, lacking)
    assert ("another search" in resumed.table()) == bool(instance.earlier_search)


def version_of(folder):
    with contextlib.closing(sqlite3.connect(folder / "results.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("store_v*")), ids=lambda path: path.name)
def test_a_store_reads_the_same_before_and_after_its_conversion_is_written(fixture, tmp_path):
    folder = shutil.copytree(fixture, tmp_path / "out")
    before = islands.write_report(folder, page=False).to_dict()
    assert (folder / "results.sqlite").read_bytes() == (fixture / "results.sqlite").read_bytes()
    with contextlib.closing(Store.open(folder, writing=True)) as store:
        store.start_writing()
    assert version_of(folder) == 6
    assert islands.write_report(folder, page=False).to_dict() == before


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [("store_v1_paper", {"runs": 1}, "can only grow"), ("store_v4_same_name", {}, "pass them")],
)
def test_a_refused_store_is_not_converted(name, options, cause, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "out")
    with pytest.raises(islands.InputError, match=cause):
        islands.resume(folder, backend="local", **options)
    original = FIXTURES / name / "results.sqlite"
    assert (folder / "results.sqlite").read_bytes() == original.read_bytes()


def test_islands_without_stored_clocks_share_the_time(tmp_path):
    folder = shutil.copytree(FIXTURES / "store_v3_paper", tmp_path / "out")
    with contextlib.closing(Store.open(folder, writing=False)) as store:
        (checkpoint,) = store.read_checkpoints().values()
    state = checkpoint.state
    assert len(state["clocks"]) == len(state["status"])
    assert state["clocks"].sum() == pytest.approx(state["history"]["seconds"].max())


def runners_up(costs, count, rng):
    return range(1, count + 1)


def test_a_store_of_format_6_resumes_with_its_function(tmp_path):
    folder = shutil.copytree(FIXTURES / "store_v6_function", tmp_path / "out")
    assert (version_of(folder), records(folder, "run"), records(folder, "checkpoint")) == (6, 1, 1)
    with contextlib.closing(Store.open(folder, writing=False)) as store:
        (checkpoint,) = store.read_checkpoints().values()
    resumed = islands.resume(folder, emigrants=runners_up, backend="local")
    (instance,) = resumed.instances
    assert instance.runs[1].history[0]["seconds"] == checkpoint.state["history"]["seconds"][0, 0]
    settings = instance.settings | {"emigrants": runners_up}
    again = islands.run(instance.name, runs=2, backend="local", **settings)
    assert oracle.essence(resumed) == oracle.essence(again)


def test_instance_and_study_files_of_each_version_open(instances):
    assert (
        islands.load(FIXTURES / "instance_v1.json").fingerprint
        == islands.load(instances / "services").fingerprint
    )
    assert (
        islands.load(FIXTURES / "instance_v2.json").fingerprint
        == islands.load(instances / "shop").fingerprint
    )
    assert islands.evaluate(FIXTURES / "instance_v3.json", [0, 3, 3, 3, 3, 3, 0, 4, 4]).cost == 282
    assert not islands.evaluate(FIXTURES / "instance_v3.json", [1] * 9).feasible
    assert islands.study(FIXTURES / "study_v1.toml", backend="local").complete


@pytest.mark.parametrize("statement", ["SELECT * FROM records", "BEGIN IMMEDIATE"])
@pytest.mark.slow
def test_another_programs_hold_on_the_database_stops_no_run(statement, tmp_path):
    held = []

    def hold(progress):
        if not held:
            held.append(sqlite3.connect(tmp_path / "results.sqlite").execute(statement))
        if progress.done == progress.total and statement.startswith("BEGIN"):
            held[0].connection.rollback()

    result = islands.run("tap_10_3_1", runs=40, backend="local", out=tmp_path, progress=hold)
    assert oracle.essence(islands.write_report(tmp_path)) == oracle.essence(result)
    assert len(result.instances[0].runs) == 40
    held[0].connection.close()


def test_a_disk_that_is_full_from_the_start_does_not_advise_resuming(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(sqlite3, "connect", full)
    with pytest.raises(islands.IslandsError, match=r"No space left.*start it again$"):
        islands.run("tap_10_3_1", backend="local", out=tmp_path)


def test_a_graph_that_load_gave_its_machine_resumes_unless_it_has_changed(tmp_path):
    (file := tmp_path / "a.graph").write_text("4 3\n2\n1 3\n2 4\n3\n")
    islands.solve(islands.load(file, machine="flat:2", imbalance=0.1), out=tmp_path / "out")
    assert islands.resume(tmp_path / "out").cost == 1
    file.write_text("4 2\n2\n1\n4\n3\n")
    with pytest.raises(islands.InputError, match="has changed"):
        islands.resume(tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "cost"), [("v2_proof", -3480), ("v2_pinned_proof", -4119), ("v3_proof", 50.534736)]
)
def test_an_interrupted_proof_of_each_version_resumes(name, cost, tmp_path):
    folder = shutil.copytree(FIXTURES / f"store_{name}", tmp_path / "out")
    assert (records(folder, "proof checkpoint"), records(folder, "proof")) == (1, 0)
    solution = islands.resume(folder)
    assert (solution.proven, solution.cost) == (True, pytest.approx(cost))


@pytest.mark.slow
def test_a_stored_solve_with_shared_rows_and_every_new_rule_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "store_v3_rules", tmp_path / "out")
    assert (records(folder, "checkpoint"), records(folder, "run")) == (1, 0)
    solution = islands.resume(folder)
    again = islands.evaluate(FIXTURES / "instance_v3.json", solution.assignment, move_cost=2)
    assert (again.feasible, again.cost) == (True, solution.cost)
