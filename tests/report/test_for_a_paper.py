"""Statistics across instances, figures and LaTeX."""

import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from processes import Command

import islands
from islands.report import drawing, figures
from islands.report.numerals import Bold
from islands.report.ranking import ranking_of
from islands.report.table import Table, render_all

NAMES = ["paper", "a very long name, of the kind that a grid of several settings makes", "rank"]
STUDY = {
    "instances": [f"tap_15_5_{number}" for number in range(1, 7)],
    "runs": 2,
    "budget": {"evaluations": 700},
    "target_gap": 20,
    "configuration": [
        {"name": NAMES[0]},
        {"name": NAMES[1], "cross": "uniform", "islands": 2, "interval": 2, "topology": "star"},
        {"name": NAMES[2], "select": "rank"},
    ],
}


@pytest.fixture(scope="module")
def study():
    return islands.study(STUDY, backend="local")


def test_ranks_and_tests_agree_with_the_textbook_formulas(study):
    means = np.array([np.mean([n.cost for n in r.runs]) for r in study.instances]).reshape(6, 3)
    assert all(len({*row}) == 3 for row in means)
    ranks = (1 + means.argsort(axis=1).argsort(axis=1)).mean(axis=0)
    statistic = 12 * 6 / (3 * 4) * ((ranks**2).sum() - 3 * 4**2 / 4)
    raw = [2 * NormalDist().cdf(-abs(rank - ranks[0]) / math.sqrt(12 / 36)) for rank in ranks[1:]]
    corrected = [min(1, 2 * p if p == min(raw) else max(p, 2 * min(raw))) for p in raw]
    ranking = study.to_dict()["ranking"]
    assert ranking["friedman_p"] == pytest.approx(math.exp(-statistic / 2))
    assert ranking["configurations"] == [
        {"name": name, "mean_rank": pytest.approx(rank), "p": p and pytest.approx(p)}
        for name, rank, p in zip(NAMES, ranks, [None, *corrected], strict=True)
    ]
    # Demšar's Table 5 has 2.343 for three.
    assert ranking["critical_difference"] == pytest.approx(2.343 * math.sqrt(12 / 36), 1e-3)


def test_two_configurations_get_the_sign_test_and_two_instances_none(study):
    first = [each for each in study.instances if each.configuration == "paper"]
    worse = [
        replace(r, configuration="worse", runs=[replace(n, cost=n.cost + 1) for n in r.runs])
        for r in first
    ]
    pairs = [each for pair in zip(first, worse, strict=True) for each in pair]
    assert ranking_of(pairs, "paper").friedman_p == pytest.approx(2 / 2**6)
    few = replace(study, ranking=ranking_of(pairs[:4], "paper"))
    assert few.ranking.friedman_p is None and "Too few instances" in few.table()


@pytest.mark.parametrize(("ties", "p"), [(10, 0.2101), (11, 0.2101), (0, 0.03125)])
def test_the_sign_test_splits_ties_as_demsar_does(study, ties, p):
    base = study.instances[0]
    pairs = []
    for number in range(6 + ties):
        runs = [replace(run, cost=run.cost + (number < 6)) for run in base.runs]
        own = replace(base, name=str(number))
        pairs += [own, replace(own, configuration="worse", runs=runs)]
    assert ranking_of(pairs, "paper").friedman_p == pytest.approx(p, 1e-3)
    assert "corrected for ties" in study.table()


def test_table_1_says_what_its_instances_are_and_prints_in_any_code_page():
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = Command("run", "tap_10_3_1", "--runs", 1, "--backend", "local", env=variables)
    assert command.finish() == 0
    assert "stand-ins" in command.out and "agap, s and" in command.out and "?" not in command.out


def test_expected_evaluations_are_those_of_runs_that_stop_at_the_target():
    optimum = islands.load("tap_15_5_1").reference.cost
    job = {"instances": ["tap_15_5_1"], "runs": 8, "budget": {"evaluations": 20_000}}
    whole = islands.study(job, backend="local")
    stopped = islands.study(job | {"settings": {"target": optimum}}, backend="local").instances[0]
    assert 0 < stopped.summary.hits < 8
    exact = sum(run.evaluations for run in stopped.runs) / stopped.summary.hits
    assert whole.comparisons[0].expected_evaluations_to_target == pytest.approx(exact, 0.02)


@pytest.mark.slow
def test_no_label_of_a_figure_is_cut_off(study, monkeypatch):
    overhangs = []

    def measure(figure, *_, **__):
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox()
        width, height = figure.get_size_inches()
        overhangs.append(max(-drawn.x0, -drawn.y0, drawn.x1 - width, drawn.y1 - height))

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", measure)
    search, flows = figures.plots_of_instance(study, study.instances[:3])
    for plot in (*figures.plots_across_instances(study), *search, *flows):
        drawing.as_a_file([plot], "pdf")
    assert len(overhangs) == 7 and max(overhangs) < 0.01


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_whatever_the_names(study, tmp_path):
    names = [r"\input{/etc/passwd}", "[1] a_b & 100% ^~#$", "Savić ą 任务", "*a--b"]
    rows = [[name, "-1.5", Bold("2.00±0.10")] for name in names]
    odd = Table(["name", "cost", "gap"], rows, names, names[0], bold_means=names[1])
    text = f"{study.table('latex')}\n{render_all([odd, odd], 'latex')}"
    labels = re.findall(r"\\label{(.*)}", text)
    assert len({*labels}) == text.count(r"\caption") == text.count(r"\toprule") == 7
    other = replace(study, title="another").table("latex")
    assert not {*labels} & {*re.findall(r"\\label{(.*)}", other)}
    assert "& $-$1.5" in text and " $-$1863 (optimal)" in text
    table_1 = islands.run(runs=1, generations=1, backend="local")
    text += replace(table_1, instances=table_1.instances * 5).table("latex")
    text += render_all([study._tables()[0]] * 120, "latex")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + text + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == 0
    log = (tmp_path / "paper.log").read_text("latin-1")
    assert "Overfull" not in log and "Float too large" not in log


@pytest.mark.slow
def test_the_walk_through_goes_from_a_crossover_to_a_table_and_a_figure(cli, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    blocks = re.findall(
        r"```(\w+)\n(.*?)```", page.partition("## 2.")[2].partition("## Steering")[0], re.DOTALL
    )
    monkeypatch.chdir(tmp_path)
    outcomes = []
    for language, text in blocks:
        if language != "sh":
            # A smaller study, so that the test is quick.
            text = re.sub(r"instances = .*", 'instances = ["tap_15_5_1"]', text).replace(
                "50_000", "900"
            )
            Path({"python": "mine.py", "toml": "study.toml"}[language]).write_text(text)
            continue
        for words in (line.partition("#")[0].split()[1:] for line in text.splitlines()):
            backend = ["--backend", "local"] if words[0] in ("run", "study") else []
            outcomes.append(cli(*words, *backend))
    assert {each.status for each in outcomes} == {0}
    assert not any("runs as Python" in each.err for each in outcomes)
    assert any(r"\toprule" in each.out and "& mine " in each.out for each in outcomes)
    assert Path("figures/targets-reached.pdf").read_bytes().startswith(b"%PDF")
    assert not Path("comparison/report.html").exists()
