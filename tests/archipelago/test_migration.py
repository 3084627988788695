import itertools
import random
from collections import Counter

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.archipelago.config import make_config
from islands.archipelago.migrants import LOG_ROWS
from islands.archipelago.migration import immigrate
from islands.archipelago.pacing import Limits
from islands.archipelago.settings import Settings
from islands.archipelago.shard import Shard, StepRequest
from islands.options.checks import NO_LIMIT
from islands.search.population.encoding import SCORE


def run_of(**settings):
    settings = {"generations": 30, "interval": 10, "runs": 1} | settings
    return islands.run("tap_20_6_1", backend="local", **settings)


def logged_edges(**settings):
    (run,) = run_of(**settings).instances[0].runs
    return Counter((entry["source"], entry["target"]) for entry in run.migrations)


def are_neighbours(topology, count, a, b):
    width = {4: 2, 6: 3, 8: 4, 9: 3}.get(count, count)
    rows_apart = (a // width - b // width) % (count // width)
    columns_apart = (a - b) % width
    return {
        "none": False,
        "ring": (b - a) % count == 1,
        "biring": (b - a) % count in (1, count - 1),
        "torus": (rows_apart == 0 and columns_apart in (1, width - 1))
        or (columns_apart == 0 and rows_apart in (1, count // width - 1)),
        "hypercube": (a ^ b).bit_count() == 1,
        "star": 0 in (a, b),
        "complete": True,
    }[topology]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 6, 7, 8, 9, 13])
@pytest.mark.parametrize(
    "topology", ["none", "ring", "biring", "torus", "hypercube", "star", "complete"]
)
def test_migrants_arrive_exactly_along_the_edges(topology, count):
    if topology == "hypercube" and count not in (1, 2, 4, 8):
        with pytest.raises(islands.InputError, match=f"power of two of islands, not {count}"):
            run_of(islands=count, topology=topology)
        return
    pairs = itertools.permutations(range(count), 2)
    expected = {pair: 2 * 3 for pair in pairs if are_neighbours(topology, count, *pair)}
    assert logged_edges(islands=count, topology=topology, migrants=3) == expected


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_random_topology_follows_the_seed(count):
    first, again, other = (
        logged_edges(islands=count, topology="random", seed=s) for s in (1, 1, 2)
    )
    assert first == again
    assert (first != other) == (count == 7)
    assert Counter(source for source, _ in first) == Counter(
        dict.fromkeys(range(count), min(2, count - 1))
    )


def test_own_edges_from_python_and_the_command_line(cli, tmp_path):
    assert set(logged_edges(islands=3, topology=[(2, 0)])) == {(2, 0)}
    assert set(logged_edges(islands=4, topology=lambda count: [(0, count - 1)])) == {(0, 3)}
    (tmp_path / "edges.txt").write_text("My edges\n1 2\n3 -> 1\n")
    (tmp_path / "edges.csv").write_text('note;Target;Source\nfirst;2;"1"\n;1;3\n')
    for topology in ("1-2,3-1", tmp_path / "edges.txt", tmp_path / "edges.csv"):
        options = [
            "--runs",
            "1",
            "--islands",
            "3",
            "--backend",
            "local",
            "--json",
            "--history",
            "--topology",
        ]
        (run,) = cli("run", "tap_10_3_1", *options, topology).json["instances"][0]["runs"]
        assert {(flow["source"], flow["target"]) for flow in run["flows"]} == {(0, 1), (2, 0)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,target\nn/a,2\n3,1\n", "line 2: 'n/a' is not an island"),
        ("1-2\n3\n", "line 2: '3' is not a pair"),
        ("0 1\n", "counted from 1"),
        ("source,target\n", "holds no edge"),
    ],
)
def test_a_damaged_edge_file_names_the_place(text, cause, cli, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    outcome = cli("run", "--islands", 3, "--topology", tmp_path / "edges.csv")
    assert outcome.status == 2
    assert cause in outcome.err


class Meeting:
    """Three islands in a ring, stopped at their first migration."""

    def __init__(self, **settings):
        problem = islands.generate(20, 6)
        config = make_config(problem, Settings(islands=3, interval=4, migrants=5, **settings))
        self.shard = Shard(problem, config, 0, range(3))
        self.shard.step(StepRequest(Limits(4, 99, NO_LIMIT), 60, 0, 60, []))
        self.emigrants = self.shard.state()["emigrants"][:, 1]
        self.before = [self.ranked(k) for k in range(3)]

    def ranked(self, k):
        state = self.shard.state()
        return list(map(tuple, state["members"][k, state["order"][k]].tolist()))

    def sent(self, k):
        return list(map(tuple, self.emigrants[k].tolist()))

    def deliver(self):
        for k in range(3):
            immigrate(self.shard._populations, self.shard._migration, k, 0)


def test_the_best_replace_the_worst_of_the_next_island():
    meeting = Meeting()
    meeting.deliver()
    for k in range(3):
        assert meeting.sent(k) == meeting.before[k][:5]
        assert sorted(meeting.ranked(k)) == sorted(meeting.before[k][:-5] + meeting.sent(k - 1))


def test_random_replacement_spares_the_elite():
    meeting = Meeting(replace="random")
    meeting.deliver()
    assert set(meeting.before[1][:100] + meeting.sent(0)) <= set(meeting.ranked(1))
    assert set(meeting.before[1][-5:]) & set(meeting.ranked(1))


def test_emigrant_policies_differ_in_pressure():
    def mean_rank(policy):
        meetings = [Meeting(emigrants=policy, seed=seed) for seed in range(20)]
        return np.mean(
            [m.before[k].index(row) for m in meetings for k in range(3) for row in m.sent(k)]
        )

    assert mean_rank("random") == pytest.approx(74.5, abs=10)
    assert mean_rank("tournament") == pytest.approx(150 / 6, abs=5)


def test_duplicate_immigrants_are_refused():
    meeting = Meeting()
    meeting.emigrants[0] = [*meeting.before[1][:3], *[meeting.sent(0)[0]] * 2]
    meeting.deliver()
    assert meeting.shard.state()["arrivals"]["accepted"][1, :5].tolist() == [False] * 3 + [
        True,
        False,
    ]


def test_the_log_marks_arrivals_that_improve_the_best():
    meeting = Meeting()
    meeting.deliver()
    for k in range(3):
        better = meeting.sent(k - 1)[0][SCORE] < meeting.before[k][0][SCORE]
        assert (
            meeting.shard.state()["arrivals"]["improved"][k, :5].tolist() == [better] + [False] * 4
        )


def test_own_policies_that_copy_the_built_in_ones_give_the_same_runs():
    def best(costs, count, rng):
        return np.argsort(costs[:50], kind="stable")[:count]

    def worst(costs, count, rng):
        return range(len(costs) - 1, len(costs) - 1 - count, -1)

    own = run_of(islands=4, emigrants=best, replace=worst)
    assert oracle.essence(own) == oracle.essence(run_of(islands=4))


def test_a_run_that_always_fails_is_reported_and_the_rest_complete():
    calls = Counter()

    def fussy(costs, count, rng):
        calls[costs[0]] += 1
        return [0, 0] if costs[0] % 4 == 0 else [0, 1]

    result = run_of(islands=2, runs=12, generations=15, emigrants=fussy, workers=1)
    failed = {failure["run"] for failure in result.failures}
    assert 0 < len(failed) < 12
    assert failed | {run.number for run in result.instances[0].runs} == set(range(12))
    assert "2 different indexes" in result.failures[0]["cause"]
    assert not result.complete
    assert max(calls.values()) < 10


@pytest.mark.parametrize(
    "settings",
    [
        {"topology": "torus", "emigrants": "tournament", "replace": "random", "stall": 150},
        {"topology": "random", "emigrants": "random", "evaluations": 30_000},
        {"topology": "complete", "migrants": 20, "per_island": [{"population": 64}, {"cache": 9}]},
        {"algorithm": "memetic", "generations": 25, "interval": 4},
        {"target": -2500},
        {"topology": "biring", "delay": 3, "stall": 90},
        {"delay": 2, "target": -2500},
        {"topology": "none", "stall": 33},
    ],
)
@pytest.mark.slow
def test_spreading_and_checkpoints_change_nothing(settings, monkeypatch):
    settings = {"islands": 8, "generations": 250} | settings
    alone = oracle.essence(run_of(workers=1, **settings))
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda workers: 1e-4)
    monkeypatch.setattr("islands.runner.run.checkpoint_period", lambda *given: 0.004)
    for workers in (1, 2, 3):
        assert oracle.essence(run_of(workers=workers, **settings)) == alone


@pytest.mark.parametrize("seed", draws(12))
@pytest.mark.slow
def test_islands_that_run_ahead_end_as_if_they_had_kept_in_step(seed):
    rng = random.Random(seed)
    count = rng.randint(2, 40)
    edges = rng.sample(list(itertools.permutations(range(count), 2)), count)
    settings = {
        "islands": count,
        "topology": rng.choice(["ring", "ring", "torus", "star", edges]),
        "interval": rng.randint(1, 7),
        "stall": rng.randint(1, 80),
        "generations": 300,
        "population": 12,
        "seed": seed,
        "delay": rng.choice([0, 0, 1, 5, 20]),
    }
    # A limit on evaluations makes all islands meet at every migration.
    in_step = run_of(workers=1, evaluations=10**12, **settings)
    assert oracle.essence(run_of(workers=1 + seed % 3, **settings)) == oracle.essence(in_step)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_slow_island_holds_nobody_back(workers):
    result = run_of(
        islands=2,
        per_island=[{}, {"population": 6000}],
        asynchronous=True,
        evaluations=400_000,
        generations=10**9,
        stall=10**9,
        workers=workers,
    )
    (run,) = result.instances[0].runs
    fast, slow = (island["generations"] for island in run.islands)
    assert fast > 2 * slow > 0
    assert all(flow["sent"] > 0 for flow in run.flows)


def test_asynchronous_islands_all_reach_the_last_generation():
    (run,) = run_of(islands=5, asynchronous=True, generations=95).instances[0].runs
    assert [island["generations"] for island in run.islands] == [95] * 5


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_emigrants_arrive_as_many_migrations_later_as_the_delay(delay, workers):
    seen = {4: [], 5: []}

    def count_down(problem, population, costs, rng):
        """The smaller island's plans all become new and better ones. The other only watches."""
        seen[len(population)].append(int(costs.min()))
        if len(population) == 4:
            population[:] = np.arange(40) < min(costs.min(), 21) - 1
        return population

    problem = islands.from_arrays(np.tile([0, 1], (40, 1)))
    job = {"algorithm": count_down, "islands": 2, "topology": [(0, 1)], "migrants": 1, "elite": 1}
    job |= {"per_island": [{"population": 4}, {"population": 5}], "interval": 2, "generations": 13}
    result = islands.run(problem, runs=1, backend="local", workers=workers, delay=delay, **job)
    (run,) = result.instances[0].runs
    assert [each["generation"] for each in run.migrations] == list(range(2 + 2 * delay, 13, 2))
    sent = seen[4][-13:]
    received = seen[5][-13:]
    for generation in range(2 + 2 * delay, 13, 2):
        assert received[generation] == min(sent[generation - 2 * delay], received[0])


@pytest.mark.parametrize("workers", [1, 3])
def test_asynchronous_islands_keep_a_delay_too(workers):
    job = {"islands": 3, "asynchronous": True, "generations": 3000, "stall": 3000, "delay": 100}
    (run,) = run_of(workers=workers, **job).instances[0].runs
    assert 0 < max(flow["sent"] for flow in run.flows) <= 2 * 200


def test_history_and_log_stay_bounded():
    (run,) = run_of(islands=2, interval=5, generations=20_000, stall=10**9).instances[0].runs
    assert len(run.migrations) == 2 * LOG_ROWS
    assert run.migrations[-1]["generation"] == 19_995
    assert [flow["sent"] for flow in run.flows] == [2 * 3999] * 2
    assert len(run.history) < 2 * 60
    assert run.history[0]["diversity"] == pytest.approx(5 / 6, abs=0.04)
    assert all(sample["best"] <= sample["mean"] for sample in run.history)


@pytest.mark.parametrize("setting", ["emigrants", "replace"])
def test_a_policy_that_raises_ends_the_job_at_once(setting):
    calls = []

    def policy(costs, count, rng):
        calls.append(count)
        return {}["missing"]

    job = {"islands": 2, "interval": 1, "runs": 1, "backend": "local", "workers": 1}
    with pytest.raises(islands.InputError, match=r"policy .*line \d+\) raised KeyError"):
        islands.run("tap_10_3_1", **job, **{setting: policy})
    assert len(calls) == 1
