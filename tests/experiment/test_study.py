import csv
import gzip
import itertools
import re
from html.parser import HTMLParser

import numpy as np
import oracle
import pytest
from scipy import stats

import islands
from islands.experiment.study import read_study
from islands.report.comparison import holm

STUDY = """title = "Größe"
instances = ["tap_20_5_1", "tap_25_5_1"]
runs = 12
target_gap = 4.5
[budget]
offspring = 6_000
[[configuration]]
name = "plain"
[[configuration]]
name = "ring"
islands = 3
grid.interval = [5, 20]
[[configuration]]
name = "aimless"
tournament = 1
elite = 1
"""


def written(folder, text):
    (folder / "study.toml").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return islands.study(
        written(folder, STUDY), backend="local", out=folder / "out"
    ), folder / "out"


def test_every_configuration_spends_the_same_budget(stored):
    results = stored[0].instances
    assert [r.configuration for r in results[:4]] == [
        "plain",
        "ring interval=5",
        "ring interval=20",
        "aimless",
    ]
    assert all(6000 - 150 < run.offspring <= 6000 for result in results for run in result.runs)


def test_the_statistics_match_their_definitions(stored):
    study = stored[0]
    best = min(run.cost for result in study.instances[:4] for run in result.runs)
    baseline = [run.cost for run in study.instances[0].runs]
    for result, row in zip(study.instances[:4], study.comparisons, strict=False):
        costs = [run.cost for run in result.runs]
        gaps = 100 * (np.array(costs) - best) / -best
        assert row.successes == (gaps <= 4.5).sum()
        assert (row.gap_low, row.gap_high) == pytest.approx(
            tuple(stats.ttest_1samp(gaps, 0).confidence_interval())
        )
        if result.configuration != "plain":
            wins = [(a < b) + (a == b) / 2 for a, b in itertools.product(costs, baseline)]
            assert row.a12 == pytest.approx(np.mean(wins))
            assert row.p <= row.p_holm <= 6 * row.p
    aimless = study.comparisons[3]
    assert (aimless.a12 < 0.1, aimless.p_holm < 0.01) == (True, True)


def test_holms_correction_on_a_worked_example():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.mark.slow
def test_the_report_is_one_page_with_every_figure(stored, cli):
    study, folder = stored
    assert cli("report", folder).out.strip() == study.table()
    page = (folder / "report.html").read_text("utf-8")
    for heading in (
        "<b>",
        "mean gap, %",
        "gap of the best so far, %",
        "Targets reached on 2 instances",
    ):
        assert heading in page
    assert page.index("Mean gap") < page.index("<svg")
    assert {"tap_25_5_1-" + name for name in ("final-gaps", "time-to-target", "diversity")} < {
        *study.figures()
    }
    assert not re.search(r'(src|href)="(?!#|data:)', page)
    assert "| ring interval=5 |" in cli("report", folder, "--table", "markdown").out
    assert r"\begin{tabular}" in cli("report", folder, "--table", "latex").out


def test_a_study_resumes_with_more_runs(stored, tmp_path):
    file = written(tmp_path, STUDY.replace("runs = 12", "runs = 5"))
    islands.study(file, backend="local", out=tmp_path / "out")
    extended = islands.resume(tmp_path / "out", runs=12, backend="local")
    assert oracle.essence(extended) == oracle.essence(stored[0])


@pytest.mark.slow
def test_a_scaling_study_does_equal_work_on_each_worker_count(tmp_path):
    text = 'instances = ["tap_15_5_1"]\nbudget.offspring = 20000\nscaling.workers = [1, 2]'
    study = islands.study(written(tmp_path, text), backend="local", out=tmp_path / "out")
    one, two = study.scaling
    assert (one.speedup, two.speedup, two.efficiency) == (
        1,
        one.seconds / two.seconds,
        two.speedup / 2,
    )
    assert oracle.essence(study)[0] == oracle.essence(study)[1]
    assert islands.write_report(tmp_path / "out").scaling == study.scaling


def test_a_budget_of_time_compares_algorithms(tmp_path):
    text = 'instances = ["tap_30_10_1"]\nruns = 2\nbudget.seconds = 0.05\n'
    text += 'grid.algorithm = ["paper", "memetic"]'
    results = islands.study(written(tmp_path, text), backend="local").instances
    assert [result.configuration for result in results] == ["algorithm=paper", "algorithm=memetic"]
    assert all(run.seconds >= 0.05 for result in results for run in result.runs)


def test_a_study_file_in_a_code_page_needs_its_name(tmp_path):
    clean = read_study(written(tmp_path, STUDY))
    file = written(tmp_path, STUDY.encode("cp1252"))
    with pytest.raises(islands.InputError, match="--encoding"):
        read_study(file)
    assert read_study(file, "cp1252").design == clean.design


@pytest.mark.filterwarnings("ignore::islands.InputWarning")
@pytest.mark.parametrize(
    "saved",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.replace("\n", " \r\n\r\n").replace(" = ", "\t=\t"),
        "My study\n# a comment\n"
        + STUDY.replace("target_gap", "Target-Gap").replace("[budget", "[BUDGET"),
        gzip.compress(STUDY.encode()),
    ],
    ids=["mark", "UTF-16", "spacing", "title and case", "gzip"],
)
def test_study_files_as_people_save_them(saved, tmp_path):
    job, clean = read_study(written(tmp_path, saved)), read_study(written(tmp_path, STUDY))
    assert (job.design, job.provenance) == (clean.design, clean.provenance)
    assert [case.config.settings for case in job.cases] == [
        case.config.settings for case in clean.cases
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "islands = 3",
            "ilands = 3",
            "configuration 'ring': unknown setting 'ilands'; did you mean 'islands'",
        ),
        ("runs =", "rnus =", "did you mean 'runs'"),
        ("4.5", "4,5", "line 4.*write decimals with a point"),
        ("elite = 1", "elite = 'one'", "elite is 'one'; it must be a whole number"),
        ("elite = 1", "stall = 5", "the budget decides"),
        ("elite = 1", "algorithm = 'memetic'", "not equal work"),
        ("6_000", "200", "over the budget"),
        ('"aimless"', '"plain"', "used twice"),
        ("runs = 12", "baseline = 'plane'", "did you mean 'plain'"),
        ("runs = 12", "format = 2", "format is 2"),
        ("[5, 20]", "5", "must be a list"),
    ],
)
def test_a_bad_study_is_explained(old, new, message, tmp_path):
    with pytest.raises(islands.InputError, match=f"study.toml: .*{message}"):
        read_study(written(tmp_path, STUDY.replace(old, new)))


def test_the_shipped_studies_are_valid(instances):
    counts = [len(read_study(file).cases) for file in sorted(instances.glob("*.toml"))]
    assert counts == [21, 24, 12, 80, 2, 15]


def test_names_stay_text_everywhere(tmp_path):
    name = "=<script>$\\frac{</svg>|_[b]\x1b[2J"
    problem = islands.from_arrays(
        [[1, 2]], name=name, task_names=[name], processor_names=["a", name]
    )
    result = islands.run(problem, runs=1, backend="local", out=tmp_path / "run")
    solution = islands.solve(problem, out=tmp_path / "solve")
    assert "\x1b" not in result.table() + solution.table()
    assert r"\$\textbackslash{}frac\{" in result.table("latex")
    assert r"\<script\>" in result.table("markdown")
    rows = csv.reader((tmp_path / "run" / "runs.csv").read_text().splitlines())
    assert list(rows)[1][0].startswith("'=")
    for kind in ("run", "solve"):
        islands.write_report(tmp_path / kind)
        tags, parser = [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes, tags=tags: tags.append(tag)
        parser.feed((tmp_path / kind / "report.html").read_text("utf-8"))
        assert "svg" in tags
        assert "script" not in tags


def test_a_run_that_reaches_its_own_target_succeeds(cases):
    result = islands.study(cases / "own-target.toml", backend="local")
    assert len({run.cost for run in result.instances[0].runs}) > 1
    assert (result.comparisons[0].successes, result.comparisons[0].runs) == (4, 4)
    assert "own target" in result.table()


def test_more_workers_than_cores_are_marked(tmp_path, monkeypatch):
    monkeypatch.setattr("islands.api.job_runner.usable_cpus", lambda: 1)
    text = 'instances = ["tap_10_3_1"]\nruns = 2\nbudget.offspring = 999\nscaling.workers = [1, 2]'
    (tmp_path / "a.toml").write_text(text)
    with pytest.warns(islands.InputWarning, match="up to 2 workers on 1 cores"):
        result = islands.study(tmp_path / "a.toml", backend="local")
    assert " 2* " in result.table()
    assert " 1* " not in result.table()


def test_the_file_and_the_caller_both_name_what_to_ignore(tmp_path):
    study = 'instances = ["tap_10_3_1"]\nbudget.generations = 1\nignore = '
    (file := tmp_path / "study.toml").write_text(study + '["rack"]')
    with pytest.warns(islands.InputWarning, match="no table or column") as caught:
        read_study(file, ignore=["owner"])
    assert [str(each.message).split("'")[1] for each in caught] == ["rack", "owner"]
    file.write_text(study + "[3]")
    with pytest.raises(islands.InputError, match=r"study\.toml: ignore is"):
        read_study(file)
