"""Without --force, a command replaces only what its stored job wrote."""

import pytest

import islands

PLAN = "task,processor\nx,b\ny,b\n"


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "execution.csv").write_text("task,a,b\nx,1,5\ny,5,1\n")
    (tmp_path / "plan.csv").write_text(PLAN)


SOLVE = "solve", "shop", "--current", "plan.csv"
STORED = *SOLVE, "--out", "out", "--resume"


def test_resuming_does_not_let_a_job_replace_the_current_plan(cli, tmp_path):
    refused = cli(*STORED, "--csv", "plan.csv")
    assert refused.status == 2 and "plan.csv: already exists" in refused.err
    assert cli(*STORED).status == 0
    assert cli(*STORED, "--csv", "plan.csv").status == 2
    assert (tmp_path / "plan.csv").read_text() == PLAN
    assert cli(*STORED, "--csv", "plan.csv", "--force").status == 0
    assert (tmp_path / "plan.csv").read_text() == "task,processor\nx,a\ny,b\n"


def test_a_job_replaces_its_own_files_until_somebody_edits_them(cli, tmp_path):
    job = *STORED, "--csv", "next.csv.gz", "--moves", "moves.csv", "--partition", "next.part"
    assert [cli(*job).status, cli(*job).status] == [0, 0]
    with (tmp_path / "moves.csv").open("a") as moves:
        moves.write("# x is done\n")
    assert "moves.csv: already exists" in cli(*job).err


@pytest.mark.parametrize("option", ["csv", "partition", "moves", "page"])
def test_python_replaces_no_file_either(option, tmp_path):
    (mine := tmp_path / "mine").write_text("mine")
    with pytest.raises(islands.InputError, match="already exists"):
        islands.solve("shop", current="plan.csv", **{option: mine})
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (["--csv", "f.csv", "--moves", "shop/../f.csv"], "by --csv and by --moves"),
        (["--moves", "out/assignment.csv"], "a file of stored results"),
        (["--csv", "other/results.sqlite"], "a file of stored results"),
        (["--csv", "out"], "is a folder"),
    ],
)
def test_not_even_force_lets_two_things_share_a_file(files, cause, cli, tmp_path):
    refused = cli(*STORED, "--force", *files)
    assert refused.status == 2 and cause in refused.err
    assert not (tmp_path / "out").exists()


def test_an_answer_is_printed_even_if_its_file_cannot_be_written(cli):
    outcome = cli(*SOLVE, "--json", "--csv", "plan.csv/next.csv")
    assert (outcome.status, outcome.json["cost"]) == (1, 2)
    assert "cannot write the file" in outcome.err


def test_a_new_job_keeps_what_is_in_its_folder(cli, tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in ("results.sqlite-old", "moves.csv"):
        (out / name).write_text("mine")
    assert "already holds moves.csv" in cli(*STORED).err
    (out / "moves.csv").rename(out / "kept.csv")
    assert cli(*STORED).status == 0
    assert (out / "results.sqlite-old").read_text() == "mine"


def test_a_report_replaces_only_its_own_page_and_figures(cli, tmp_path):
    islands.run("tap_10_3_1", runs=1, generations=1, backend="local", out="out")
    (tmp_path / "mine.html").write_text("mine")
    assert "already exists" in cli("report", "out", "--page", "mine.html").err
    figures = "report", "out", "--figures", "figures", "--format", "svg"
    assert [cli(*figures).status, cli(*figures).status] == [0, 0]
    (figure := next((tmp_path / "figures").iterdir())).write_text("mine")
    assert "already exists" in cli(*figures).err
    assert [figure.read_text(), (tmp_path / "mine.html").read_text()] == ["mine", "mine"]
