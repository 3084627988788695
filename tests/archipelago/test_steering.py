"""steer, and populations in and out."""

import json
import random
import re
from collections import Counter
from pathlib import Path

import networkx
import numpy as np
import oracle
import pytest
from sampling import draws

import islands


def run_of(instance="tap_20_6_1", **settings):
    job = {"generations": 30, "interval": 10, "runs": 1, "backend": "local"} | settings
    return islands.run(instance, **job).instances[0].runs[0]


def essence_of(**settings):
    job = {"runs": 1, "backend": "local"} | settings
    return oracle.essence(islands.run("tap_20_6_1", **job))


def shuffled(problem, population, costs, rng):
    return rng.permuted(population, axis=0)


def last_two(costs, count, rng):
    return range(len(costs) - count, len(costs))


ALGORITHMS = ["paper", "memetic", shuffled]


@pytest.mark.parametrize(
    "settings",
    [
        {"islands": 1},
        {"topology": "torus", "emigrants": "tournament", "replace": "random", "stall": 25},
        {"topology": "random", "delay": 2, "evaluations": 6000},
        {"emigrants": last_two, "replace": last_two, "target": -2400},
        {"algorithm": "memetic", "generations": 12},
        {"algorithm": shuffled, "simulate_cores": True},
    ],
)
def test_a_function_that_does_nothing_changes_nothing(settings):
    job = {"islands": 4, "interval": 5, "generations": 60} | settings
    calls = []
    assert essence_of(steer=lambda run, rng: calls.append(run.generation), **job) == essence_of(
        **job
    )
    assert calls == list(range(5, 5 * len(calls) + 1, 5)) != []


def test_sending_by_hand_is_the_topologys_own_migration():
    def both_ways(run, rng):
        for k in range(4):
            run.send(k, (k + 1) % 4, [0, 1])
            for rank in (0, 1):
                run.send(k, (k - 1) % 4, rank)

    job = {"islands": 4, "interval": 5, "generations": 60}
    assert essence_of(topology="none", steer=both_ways, **job) == essence_of(
        topology="biring", **job
    )


def test_flows_count_what_was_sent_beside_the_topology_and_it_follows_the_interval():
    def slowing(run, rng):
        run.send(2, 1, range(7))
        run.interval *= 2
        run.note(best=run.islands[0].costs[0], nothing=np.inf, rows=np.arange(2))

    run = run_of(islands=3, topology=[(0, 1)], steer=slowing, generations=100)
    assert [row["generation"] for row in run.notes] == [10, 30, 70]
    assert (run.notes[0]["nothing"], run.notes[0]["rows"]) == (None, [0, 1])
    assert {(each["source"], each["sent"]) for each in run.flows} == {(0, 6), (2, 21)}
    assert Counter(each["generation"] for each in run.migrations) == {10: 9, 30: 9, 70: 9}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("instance", ["tap_20_6_1", "shop"])
def test_it_sees_true_costs_and_a_restart_loses_no_best(algorithm, instance, instances):
    problem = islands.load(instances / "shop" if instance == "shop" else instance)
    seen = []

    def restart(run, rng):
        plans = run.islands[0].plans
        costs = run.islands[0].costs
        assert costs == pytest.approx(problem.costs_of(plans))
        assert not plans.flags.writeable and costs[0] == costs.min()
        seen.append(costs[0])
        run.replace(0, fresh := rng.integers(problem.processors, size=plans.shape))
        if run.generation == 30:
            seen.append(fresh)
            run.stop()

    run = run_of(problem, algorithm=algorithm, steer=restart, generations=99, populations=True)
    *bests, fresh = seen
    assert run.generations == 30
    assert (np.inf if run.cost is None else run.cost) <= min(bests) + 1e-9
    if instance != "shop":
        assert sorted(run.populations[0].tolist()) == sorted(fresh.tolist())


def test_new_plans_count_as_evaluations_and_can_be_the_answer():
    best = islands.solve("tap_20_6_1", islands=1)

    def oracle_knows(run, rng):
        run.replace(1, [best.assignment] * 3)
        run.stop()

    plain = run_of(islands=2, generations=1)
    helped = run_of(islands=2, interval=1, steer=oracle_knows, topology="none")
    assert (helped.cost, helped.evaluations) == (best.cost, plain.evaluations + 3)
    assert plain.cost > best.cost


def restless(run, rng):
    memory = run.memory
    count = len(run.islands)
    memory["total"] = memory.get("total", np.zeros(count)) + [i.costs[0] for i in run.islands]
    memory.setdefault("seen", []).append((run.generation, {"a": np.float32(0.5)}))
    source, target = rng.integers(count, size=2)
    run.send(source, target, rng.integers(3, size=2))
    plans = run.islands[source].plans
    run.replace(source, rng.permuted(plans, axis=1)[: rng.integers(len(plans) + 1)])
    run.interval = rng.integers(1, 9)
    run.note(total=memory["total"], kind=repr(memory["seen"][max(len(memory["seen"]) - 2, 0)]))


@pytest.mark.parametrize("seed", draws(3))
@pytest.mark.slow
def test_workers_checkpoints_and_resumes_change_nothing(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    job = {"islands": 5, "interval": 3, "generations": 60, "steer": restless, "seed": seed}
    job |= {"algorithm": ALGORITHMS[seed % 3], "delay": seed % 2, "populations": True}
    job |= rng.choice([{"stall": 30}, {"evaluations": 10**6}, {}])
    alone = essence_of(workers=1, **job)
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda workers: 1e-3)
    monkeypatch.setattr("islands.runner.coordinator._TICK_SECONDS", 0.004)
    monkeypatch.setattr("islands.runner.run.checkpoint_period", lambda *given: 0.002)
    for attempt in range(1000):
        ticks = iter(range(3 + 2 * attempt))

        def interrupt(progress, ticks=ticks):
            if next(ticks, None) is None:
                raise KeyboardInterrupt

        where = {"workers": rng.randint(1, 3), "out": tmp_path, "resume": True}
        try:
            assert essence_of(progress=interrupt, **where, **job) == alone
            break
        except islands.Interrupted:
            continue
    assert attempt > 0
    assert oracle.essence(islands.write_report(tmp_path, page=False)) == alone


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda run: run.send(0, 2, [0]), "run.send: target is 2; it must be at most 1"),
        (lambda run: run.send(0, 1, [150]), "run.send: a rank is 150; it must be at most 149"),
        (lambda run: run.replace(0, [[0] * 19]), r"run.replace: plans has shape \(1, 19\)"),
        (lambda run: run.replace(0, [[6] * 20]), "run.replace: "),
        (lambda run: run.replace(1, [[0] * 20] * 151), "run.replace: island 1 has 150 members"),
        (lambda run: run.note(a={1, 2}), "run.note: a set is neither"),
        (lambda run: run.note(a="x" * 4_000_000), "run.note: a run's notes may take at most"),
        (lambda run: setattr(run, "interval", 0), "run.interval: it is 0; it must be at least 1"),
        (lambda run: run.memory.update({3: 4}), "run.memory: the key 3 is not text"),
        (lambda run: setattr(run, "intervall", 5), r"line \d+\) raised AttributeError"),
        (lambda run: run.islands[0].plans.fill(0), "raised ValueError: .*read-only"),
    ],
)
def test_a_fault_names_the_function_the_call_and_the_generation(misuse, cause):
    def careless(run, rng):
        misuse(run)

    with pytest.raises(islands.InputError, match=f"careless.*{cause}") as error:
        run_of(islands=2, steer=careless)
    assert "in generation 10 of run 1" in str(error.value)


@pytest.mark.parametrize(
    ("more", "cause"),
    [({"asynchronous": True}, "never meet"), ({"cooperation": "regions"}, "one plan")],
)
def test_it_is_refused_where_islands_do_not_meet(more, cause):
    with pytest.raises(islands.InputError, match=cause):
        run_of(islands=2, steer=restless, **more)


def test_the_manuals_examples_do_what_it_says():
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page.partition("## Steering")[2], re.DOTALL)
    runs = []
    for block in blocks:
        assert len(block.splitlines()) < 15
        exec(block, names := {"islands": islands})
        runs.append(names["result"].instances[0].runs[0])
    adaptive, changing, restarting = runs
    rescues = sum(row["diversity"] < 0.1 for row in adaptive.notes)
    assert 0 < rescues < len(adaptive.notes)
    assert sum(each["sent"] for each in adaptive.flows) == 2 * rescues
    assert len(changing.flows) > 2 * len(changing.islands)
    assert len({row["best"] for row in restarting.notes}) > 1
    assert restarting.cost <= min(row["best"] for row in restarting.notes)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_starting_plans_go_to_the_islands_in_turn_as_they_are(algorithm):
    plans = np.random.default_rng(0).integers(6, size=(7, 20))
    job = {"algorithm": algorithm, "islands": 3, "generations": 0, "populations": True}
    run = run_of(start=plans, total_population=14, interval=None, **job)
    assert [len(each) for each in run.populations] == [5, 5, 4]
    for k, population in enumerate(run.populations):
        assert {*map(tuple, plans[k::3])} < {*map(tuple, population)}
    with pytest.raises(islands.InputError, match="3 plans for an island whose population is 2"):
        run_of(start=plans, population=2, interval=None, **job)


def test_starts_and_populations_on_the_command_line(cli, tmp_path):
    job = "run", "tap_5_2_1", "--runs", 1, "--backend", "local", "--generations", 0, "--json"
    starts = "--start", "1,2,1,2,1", "--start", "2,2,2,2,2"
    outcome = cli(*job, *starts, "--population", 2, "--populations", "--out", tmp_path)
    (run,) = outcome.json["instances"][0]["runs"]
    assert sorted(run["populations"][0]) == [[0, 1, 0, 1, 0], [1] * 5]
    assert json.loads((tmp_path / "results.json").read_text())["instances"][0]["runs"] == [run]
    assert "not both" in cli(*job, "--population", 9, "--total-population", 9).err


def test_a_networkx_graph_is_a_topology():
    def edges(graph, **more):
        return {(each["source"], each["target"]) for each in run_of(topology=graph, **more).flows}

    assert edges(networkx.path_graph("abc")) == {(0, 1), (1, 0), (1, 2), (2, 1)}
    assert edges(networkx.DiGraph([(2, 0), (0, 1)]), islands=3) == {(2, 0), (0, 1)}
    with pytest.raises(islands.InputError, match="has 3 nodes, but islands is 4"):
        edges(networkx.path_graph(3), islands=4)
