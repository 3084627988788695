import json
from dataclasses import replace

import numpy as np
import pytest

import islands
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.experiment.runs import with_findings
from islands.report.table import STYLES

PROBLEM = islands.load("tap_30_10_1")
WHERE = {"backend": "local", "workers": 1}
NOISE = np.random.default_rng(0)


def noisy(plans):
    return PROBLEM.costs_of(plans) + NOISE.normal(0, 300, len(plans))


def steady(plans):
    return PROBLEM.costs_of(plans)


def words_of(result, style="text"):
    return " ".join(result.table(style).split())


def study_of(grid, budget, out=None, **settings):
    description = {"instances": [PROBLEM], "runs": 2, "budget": budget, "grid": grid}
    return islands.study(description | {"settings": settings}, out=out, **WHERE)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"interval": 20}, "before the first migration, at generation 20"),
        ({"interval": 5, "delay": 4}, "before the first migration, at generation 25"),
        ({"topology": []}, "the topology has no edges"),
        ({"replace": "none"}, "no place and no children"),
        ({"interval": 19}, None),
        ({"topology": "none"}, None),
        ({}, None),
    ],
)
def test_the_table_says_where_migration_did_nothing(settings, words):
    job = {"islands": 2, "generations": 20, "algorithm": "paper", **WHERE, **settings}
    for result in (
        islands.run(PROBLEM, runs=2, details=False, **job),
        islands.solve(PROBLEM, cooperation="migration", **job),
    ):
        if words is None:
            assert "migra" not in words_of(result)
        else:
            assert all(words in words_of(result, style) for style in STYLES)


def test_a_stored_study_names_the_configuration_without_migrants(tmp_path):
    study = study_of({"interval": [5, 50]}, {"generations": 20}, tmp_path, islands=2)
    for result in (study, islands.write_report(tmp_path, page=False)):
        assert "interval=50 on tap_30_10_1: no migrant was sent" in words_of(result)
        assert "interval=5 on" not in words_of(result)


def test_a_study_says_that_offspring_are_unequal_work():
    grid = {"improve": ["none", "descent"]}
    assert "not equal work" in words_of(study_of(grid, {"generations": 1}))
    assert "not equal work" not in words_of(study_of(grid, {"evaluations": 200}))


@pytest.mark.filterwarnings("ignore::islands.InputWarning")
@pytest.mark.parametrize("objective", [noisy, steady])
def test_a_stored_report_says_that_a_cost_was_noisy(objective, tmp_path):
    job = {"objective": objective, "generations": 5, **WHERE}
    results = {
        "run": islands.run(PROBLEM, runs=1, details=False, out=tmp_path / "run", **job),
        "solve": islands.solve(PROBLEM, out=tmp_path / "solve", **job),
        "study": study_of({}, {"generations": 5}, tmp_path / "study", objective=objective),
    }
    for name, result in results.items():
        for each in (result, islands.write_report(tmp_path / name, page=False)):
            assert ("is noisy" in words_of(each)) == (objective is noisy)
            assert ('"noisy": true' in json.dumps(each.to_dict())) == (objective is noisy)


@pytest.mark.filterwarnings("ignore::islands.InputWarning")
def test_a_run_without_the_columns_is_judged_by_its_details():
    settings = {"objective": noisy, "generations": 5, "islands": 2, "interval": 9}
    (run,) = islands.run(PROBLEM, runs=1, **settings, **WHERE).instances[0].runs
    bare = replace(run, noisy=False, never_migrated=False)
    assert bare != with_findings(bare, make_config(PROBLEM, make_settings(settings))) == run


def test_solve_keeps_populations_and_notes(tmp_path):
    def steer(run, rng):
        run.note(seen=True)

    job = {"algorithm": "paper", "islands": 2, "population": 10, "generations": 25, **WHERE}
    assert not {"notes", "populations"} & islands.solve(PROBLEM, **job).to_dict().keys()
    job |= {"steer": steer, "interval": 10, "populations": True}
    solution = islands.solve(PROBLEM, out=tmp_path, **job)
    for each in (solution, islands.write_report(tmp_path, page=False)):
        document = json.loads(json.dumps(each.to_dict()))
        assert each.notes == document["notes"]
        assert each.notes == [{"generation": 10, "seen": True}, {"generation": 20, "seen": True}]
        assert np.array_equal(each.populations, document["populations"])
        assert np.shape(each.populations) == (2, 10, 30)
        assert PROBLEM.costs_of(np.concatenate(each.populations)).min() == each.cost
