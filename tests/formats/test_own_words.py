"""Settings and names that a reader must neither drop nor change."""

import json

import pytest

import islands


def test_a_mistyped_setting_on_top_is_no_title(cases, tmp_path):
    with pytest.raises(islands.InputError, match=r"first-lines\.toml: line 1: 'runs: 5'"):
        islands.study(cases / "first-lines.toml")
    rest = 'instances = ["tap_10_3_1"]\nruns = 1\nbudget.offspring = 200'
    (file := tmp_path / "a.toml").write_text(f"Runs of the third week\n\nbudget.seconds 3\n{rest}")
    with pytest.raises(islands.InputError, match="line 3"):
        islands.study(file)
    file.write_text(f"Runs of the third week\n{rest}")
    assert islands.study(file, backend="local").complete


def test_a_level_keeps_its_spelling_and_is_found_in_any(cases, tmp_path):
    islands.save(islands.load(cases / "own-spelling.json"), tmp_path / "a.json")
    document = json.loads((tmp_path / "a.json").read_text())
    assert [*document["domains"]] == ["Rack-A"]
    assert document["apart"]["Rack-A"]
    document["Apart"] = {"rack a": [{"Tasks": [0, 1]}]}
    del document["apart"]
    (tmp_path / "b.json").write_text(json.dumps(document))
    assert (
        islands.load(tmp_path / "b.json").fingerprint
        == islands.load(tmp_path / "a.json").fingerprint
    )


def test_konects_files_have_their_own_names_and_signs_are_no_volumes(tmp_path):
    (tmp_path / "out.wiki-RfA").write_text("% asym signed\n1 2 -1\n2 1 1\n2 3 -1\n3 4 1\n")
    with pytest.raises(islands.InputError, match="line 2: is negative"):
        islands.load(tmp_path / "out.wiki-RfA", machine="flat:2")
    problem = islands.load(tmp_path / "out.wiki-RfA", machine="flat:2", ignore=["volume"])
    assert (problem.name, islands.solve(problem).cost) == ("wiki-RfA", 1)


def test_one_problem_of_a_gap_file_can_be_named(tmp_path):
    (tmp_path / "two.txt").write_text(
        "2\n2 2\n1 2\n3 4\n1 1\n1 1\n2 2\n2 2\n5 6\n7 8\n1 1\n1 1\n2 2\n"
    )
    with pytest.raises(islands.InputError, match=r"name one of them, as in .*two_1"):
        islands.load(tmp_path / "two.txt")
    assert islands.solve(tmp_path / "two_2").cost == 11
    with pytest.raises(islands.InputError, match="holds two_1 to two_2"):
        islands.load(tmp_path / "two_3")


def test_the_bundled_optimum_of_the_pipeline_is_known():
    problem = islands.load("pipeline_200_8_1")
    assert problem.reference[:2] == (islands.solve(problem).cost, True)


def test_an_islands_own_number_may_have_an_exponent(cli):
    job = "run", "tap_10_3_1", "--runs", 1, "--backend", "local", "--json"
    (instance,) = cli(*job, "--island", "mutation=1e-3,population=60").json["instances"]
    assert instance["settings"]["per_island"] == [{"mutation": 0.001, "population": 60}]


def test_a_split_into_one_part_is_refused():
    with pytest.raises(islands.InputError, match="branches is 1; it must be at least 2"):
        islands.solve("tap_10_3_1", tuning={"multilevel": {"branches": 1}})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"islands": 2, "topology": "none", "migrants": 5}, "no migrants"),
        ({"interval": 1}, "no migrants"),
        ({"islands": 2, "replace": "none", "algorithm": "memetic"}, None),
        ({"islands": 2, "topology": "none"}, None),
    ],
)
def test_migration_that_does_nothing_gets_a_warning(options, words, recwarn):
    islands.run("tap_10_3_1", runs=1, generations=3, backend="local", **options)
    assert [words in str(each.message) for each in recwarn] == [True] * bool(words)
