"""A stored job goes on only with the names, the references and the functions that it began with."""

import numpy as np
import oracle
import pytest

import islands

LOCAL = {"backend": "local", "workers": 1}
STUDY = {"instances": ["tap_10_3_1"], "runs": 1, "budget": {"generations": 5}}


def tables(folder, titles="task,a,b", first="x"):
    folder.mkdir(exist_ok=True)
    (folder / "execution.csv").write_text(f"{titles}\n{first},1,5\ny,5,1\n")
    return folder


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"titles": "task,b,a"}, "processor 1 of 'shop' was called 'a', and is 'b'"),
        ({"first": "z"}, "task 1 of 'shop' was called 'x', and is 'z'"),
    ],
)
def test_other_names_are_another_job(change, difference, cli, tmp_path):
    shop = tables(tmp_path / "shop")
    solve = "solve", shop, "--out", tmp_path / "solved", "--resume"
    study = STUDY | {"instances": [shop]}
    assert cli(*solve).status == 0
    islands.study(study, out=tmp_path / "studied", **LOCAL)
    tables(shop, **change)
    for refused in (cli(*solve), cli("resume", tmp_path / "solved")):
        assert refused.status == 2
        assert difference in refused.err
    with pytest.raises(islands.InputError, match=difference):
        islands.study(study | {"runs": 2}, out=tmp_path / "studied", extend=True, **LOCAL)


def test_other_references_are_another_job(tmp_path):
    listed = tmp_path / "references.csv"
    listed.write_text("instance,cost\ntap_10_3_1,-700\n")
    job = {"runs": 1, "generations": 5, "references": listed, "out": tmp_path / "run", **LOCAL}
    study = STUDY | {"references": listed}
    islands.run("tap_10_3_1", **job)
    islands.study(study, out=tmp_path / "study", **LOCAL)
    listed.write_text("instance,cost\nother,1\ntap_10_3_1,-700.0\n")
    assert islands.resume(tmp_path / "run", **LOCAL).complete
    listed.write_text("instance,cost\ntap_10_3_1,-710\n")
    for going_on in (
        lambda: islands.run("tap_10_3_1", resume=True, **job),
        lambda: islands.resume(tmp_path / "run", runs=2, **LOCAL),
        lambda: islands.resume(tmp_path / "study", runs=2, **LOCAL),
        lambda: islands.study(study, out=tmp_path / "study", extend=True, **LOCAL),
    ):
        with pytest.raises(islands.InputError, match="was -700, and is -710"):
            going_on()


class Busiest:
    def __init__(self):
        self.weights = np.arange(1.0, 11)

    def __call__(self, plans):
        loads = np.array([np.bincount(plan, self.weights, 3) for plan in plans])
        return loads.max(axis=1) - 19  # the best plan costs 0


def test_a_cost_whose_array_has_changed_is_refused_and_nothing_is_lost(tmp_path):
    cost = Busiest()
    job = {"objective": cost, "runs": 2, "generations": 30, "out": tmp_path, **LOCAL}
    before = islands.run("tap_10_3_1", **job)
    cost.weights = cost.weights * 10
    with pytest.raises(islands.InputError, match=r"answer of run 1 cost 0, and now costs 171"):
        islands.resume(tmp_path, runs=4, objective=cost, **LOCAL)
    with pytest.raises(islands.InputError, match="'Busiest' has changed since the job began"):
        islands.run("tap_10_3_1", resume=True, **job)
    assert islands.write_report(tmp_path, page=False).table() == before.table()
    assert islands.resume(tmp_path, runs=3, objective=Busiest(), **LOCAL).complete


def test_a_change_that_spares_the_best_plan_is_refused(tmp_path):
    islands.run("tap_10_3_1", objective=Busiest(), runs=1, generations=30, out=tmp_path, **LOCAL)
    with pytest.raises(islands.InputError, match="run 1 now differs by generation 0"):
        islands.resume(tmp_path, runs=2, objective=lambda plans: 2 * Busiest()(plans), **LOCAL)


def functions_reading(knob):
    def mutate(genes, processors, rng):
        genes[rng.integers(knob[0])] = rng.integers(processors)

    def evolve(problem, population, costs, rng):
        return (population + knob[0]) % problem.processors

    def emigrants(costs, count, rng):
        return knob[0] + np.arange(count)

    def steer(run, rng):
        run.send(0, 1, [knob[0]])

    return {"mutate": mutate, "algorithm": evolve, "emigrants": emigrants, "steer": steer}


@pytest.mark.parametrize("setting", ["mutate", "algorithm", "emigrants", "steer"])
def test_each_kind_of_function_is_judged_by_what_it_does(setting, tmp_path):
    def function(knob):
        return {setting: functions_reading(np.array([knob]))[setting], **LOCAL}

    same = function(4)
    job = {"islands": 2, "interval": 5, "generations": 20}
    islands.run("tap_30_10_1", runs=1, out=tmp_path, **job, **same)
    with pytest.raises(islands.InputError, match="run 1 now differs by generation"):
        islands.resume(tmp_path, runs=2, **function(9))
    resumed = islands.resume(tmp_path, runs=2, **same)
    assert oracle.essence(resumed) == oracle.essence(
        islands.run("tap_30_10_1", runs=2, **job, **same)
    )


def test_a_checkpoint_alone_tells_a_changed_cost_from_a_mended_one(tmp_path):
    def stop_soon(progress):
        if progress.nearness and progress.nearness > 0.5:
            raise KeyboardInterrupt

    job = {"time_limit": 1.2, "checkpoint": 0.01, "out": tmp_path, "islands": 1, **LOCAL}
    with pytest.raises(islands.Interrupted):
        islands.solve("tap_10_3_1", objective=Busiest(), progress=stop_soon, **job)
    with pytest.raises(islands.InputError, match="cost 0, and now costs 1"):
        islands.resume(tmp_path, objective=lambda plans: 1 + Busiest()(plans), **LOCAL)
    with pytest.raises(islands.InputError, match="run 1 now differs"):
        islands.resume(tmp_path, objective=lambda plans: 2 * Busiest()(plans), **LOCAL)
    assert islands.resume(tmp_path, objective=lambda plans: Busiest()(plans), **LOCAL).cost == 0


@pytest.mark.filterwarnings("ignore::islands.InputWarning")
def test_a_noisy_cost_is_judged_by_its_name(tmp_path):
    noise = np.random.default_rng(0)

    def noisy(plans):
        return plans.sum(axis=1) + noise.random(len(plans))

    islands.run("tap_10_3_1", objective=noisy, runs=1, generations=5, out=tmp_path, **LOCAL)
    with pytest.raises(islands.InputError, match=r"began with the function .*noisy"):
        islands.resume(tmp_path, runs=2, objective=lambda plans: noisy(plans), **LOCAL)
    assert len(islands.resume(tmp_path, runs=2, objective=noisy, **LOCAL).instances[0].runs) == 2
    assert "noisy" in islands.write_report(tmp_path, page=False).table()


@pytest.mark.parametrize(
    ("arguments", "command"),
    [
        (["/home/me/sweep.py", "--password", "hunter2"], "sweep.py"),
        (
            ["islands", "run", "--actor-option", "hunter2", "--address=hunter2", "--seed", "3"],
            "islands run --actor-option ... --address=... --seed 3",
        ),
    ],
)
def test_no_password_is_stored(arguments, command, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", arguments)
    islands.run("tap_10_3_1", runs=1, generations=1, out=tmp_path, **LOCAL)
    assert cli("status", tmp_path, "--json").json["starts"][0]["command"] == command
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:the objective .* is noisy")
def test_noise_that_did_not_show_in_the_stored_runs_is_no_change(tmp_path):
    rng = np.random.default_rng(0)
    chance = [0.0]

    def cost(plans):
        return Busiest()(plans) + (rng.random(len(plans)) < chance[0])

    job = {"objective": cost, "runs": 1, "generations": 10, "out": tmp_path, **LOCAL}
    islands.run("tap_10_3_1", **job)
    chance[0] = 0.6
    for _ in range(5):
        assert islands.run("tap_10_3_1", resume=True, **job).complete


def test_an_algorithm_under_regions_is_judged_too(tmp_path, monkeypatch):
    def descent(step):
        def evolve(problem, population, costs, rng):
            trials = population.copy()
            trials[:, ::step] = rng.integers(problem.processors, size=trials[:, ::step].shape)
            return np.where((problem.costs_of(trials) < costs)[:, None], trials, population)

        return {"algorithm": evolve, **LOCAL}

    monkeypatch.setattr("islands.runner.replay._SECONDS", 0)
    job = {"cooperation": "regions", "islands": 2, "interval": 5, "generations": 25}
    islands.run("pipeline_60_4_1", runs=1, out=tmp_path, **job, **descent(7))
    with pytest.raises(islands.InputError, match="run 1 now differs"):
        islands.resume(tmp_path, runs=2, **descent(3))
    assert islands.resume(tmp_path, runs=2, **descent(7)).complete
