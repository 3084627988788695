"""By default, every move of an answer has a wave."""

import csv
import json
import random
from collections import Counter

import numpy as np
import oracle
import pytest
from sampling import draws
from scipy import sparse

import islands
from islands.solving.side_jobs import SideJobs


def usage(document, places):
    """Each cell's use and limit, given the processors that each task holds."""
    used = Counter()
    limits = {}
    for task, own in enumerate(places):
        for k in own:
            for r, amount in enumerate(oracle.demand(document, task, k)):
                used["room", k, r] += amount
                limits["room", k, r] = document["capacities"][k][r]
    for level, groups in document["apart"].items():
        names = document["domains"].get(level, range(len(document["capacities"])))
        for n, group in enumerate(groups):
            for task in group:
                for name in {names[k] for k in places[task]}:
                    used[level, n, name] += 1
                    limits[level, n, name] = 1
    return used, limits


def is_safe(document, where, moving):
    """A processor that is overloaded at first may stay as full as it was."""
    first, _ = usage(document, [{k} - {None} for k in document["current"]])
    before, _ = usage(document, [{k} - {None} for k in where])
    places = [{k, moving.get(task)} - {None} for task, k in enumerate(where)]
    used, limits = usage(document, places)
    return all(
        used[cell] == before[cell] or used[cell] <= max(limits[cell], first[cell] * is_room)
        for cell in used
        for is_room in [cell[0] == "room"]
    )


def has_an_order(document, plan):
    current = document["current"]
    moves = [task for task, k in enumerate(current) if k not in (None, plan[task])]
    states = {tuple(current)}
    for _ in moves:
        states = {
            (*where[:task], plan[task], *where[task + 1 :])
            for where in states
            for task in moves
            if where[task] != plan[task] and is_safe(document, where, {task: plan[task]})
        }
    return bool(states)


def tight(seed):
    document = oracle.cluster_document(seed, 6, 3)
    rng = random.Random(seed)
    tasks, processors = len(document["execution"]), len(document["execution"][0])
    current = [rng.choice([*range(processors)] * 4 + [None]) for _ in range(tasks)]
    demands = [[rng.randint(1, 5)] for _ in current]
    loads = [sum(d for (d,), k in zip(demands, current, strict=True) if k == p) for p in range(4)]
    capacities = [[max(load + rng.randint(-1, 2), 4)] for load in loads[:processors]]
    document.pop("max_moves", None) if rng.random() < 0.7 else None
    return document | {"current": current, "demands": demands, "capacities": capacities}


def outcome(seed):
    """Tell whether ordering mattered, and whether the answer is the best that can be ordered."""
    document = tight(seed)
    homes = document["current"]
    ranks = {}
    for plan in oracle.all_assignments(document):
        if (cost := oracle.cost_of(document, plan)) is not None:
            moves = sum(home not in (None, k) for home, k in zip(homes, plan, strict=True))
            ranks[plan] = cost, moves
    plans = sorted(ranks, key=ranks.get)
    best = next((plan for plan in plans if has_an_order(document, plan)), None)
    solution = islands.solve(oracle.problem_of(document), islands=1)
    if not solution.feasible:
        assert not (solution.proven and plans), seed
        assert bool(solution.with_stops) == bool(plans), seed
        return bool(plans), best is None
    plan = tuple(solution.assignment)
    assert all(move["wave"] for move in solution.moved) and has_an_order(document, plan), seed
    assert solution.lower_bound <= ranks[plans[0]][0], seed
    assert not solution.proven or solution.cost == ranks[plans[0]][0], seed
    if solution.with_stops:
        assert ranks[plans[0]][0] <= solution.with_stops["cost"] < solution.cost, seed
    return best != plans[0], ranks[plan] == ranks[best]


@pytest.mark.slow
def test_the_answer_is_the_best_plan_that_can_be_ordered():
    mattered, are_best = zip(*map(outcome, draws(100)), strict=True)
    assert np.mean(mattered) >= 0.03 and np.mean(are_best) >= 0.98


def weeks(pods=90, hosts=9):
    """Yield a cluster with three zones, whose demands and traffic drift, and then stay."""
    rng = np.random.default_rng(5)
    demands = rng.integers(1, 9, (pods, 2))
    capacities = np.tile(np.ceil(demands.sum(axis=0) / hosts / 0.85).astype(int), (hosts, 1))
    zones = [k % 3 for k in range(hosts)]
    callees = rng.integers(pods, size=pods)
    for _ in range(5):
        changed = rng.random(pods) < 0.15
        demands = np.where(changed[:, None], rng.integers(1, 9, (pods, 2)), demands)
        callees = np.where(changed, rng.integers(pods, size=pods), callees)
        yield {
            "demands": demands.tolist(),
            "capacities": capacities.tolist(),
            "domains": {"zone": zones},
            "apart": {"zone": [[n, n + 1, n + 2] for n in range(0, pods // 2, 3)]},
            "flows": sparse.coo_array(([9] * pods, (range(pods), callees)), shape=(pods, pods)),
            "distances": np.where(np.equal.outer(zones, zones), 1, 4) - np.eye(hosts, dtype=int),
        }


def replay(document, solution):
    where = list(document["current"])
    waves = [move["wave"] for move in solution.moved]
    assert None not in waves
    for wave in sorted({*waves}):
        moves = (move for move in solution.moved if move["wave"] == wave)
        moving = {int(move["task"]) - 1: int(move["to"]) - 1 for move in moves}
        assert is_safe(document, where, moving)
        assert all(len(moving.keys() & group) <= 1 for group in document["apart"]["zone"])
        where = [moving.get(task, k) for task, k in enumerate(where)]
    assert where == solution.assignment


@pytest.mark.slow
def test_a_drifting_cluster_is_replanned_in_safe_waves():
    first, *later = weeks()
    plan = islands.solve(islands.from_arrays(**first), islands=2).assignment
    stops_would_gain = []
    for week in [*later, later[-1]]:
        solution = islands.solve(islands.from_arrays(**week), current=plan, move_cost=5, islands=2)
        replay(week | {"current": plan}, solution)
        stops_would_gain.append(bool(solution.with_stops))
        plan = solution.assignment
    assert any(stops_would_gain) and solution.moved == []


@pytest.fixture
def futile_searches(monkeypatch):
    """Searches that go on from a plan find nothing, as when they are short of time."""
    searched_from = SideJobs.searched_from

    def only_from_scratch(jobs, problem, start, share):
        return searched_from(jobs, problem, start, share) if start is None else None

    monkeypatch.setattr(SideJobs, "searched_from", only_from_scratch)


def drifted_cluster():
    """Traffic would reshuffle nearly all, and a few moves would lower the peak."""
    week = next(weeks())
    rules = {key: week[key] for key in ("demands", "capacities", "domains", "apart")}
    costs = np.random.default_rng(0).integers(100, size=(90, 9))
    current = islands.solve(islands.from_arrays(costs, **rules), islands=1).assignment
    return week | {"current": current}, rules


@pytest.mark.slow
def test_traffic_costs_no_peak_that_few_moves_reach(futile_searches):
    document, rules = drifted_cluster()
    current = document.pop("current")
    job = {
        "objective": "peak:resource 1,resource 2",
        "enough": 0.92,
        "current": current,
        "islands": 1,
    }
    assert islands.solve(islands.from_arrays(**rules), **job).cost <= 0.92
    problem = islands.from_arrays(**document)
    solution = islands.solve(problem, generations=5, **job)
    assert solution.with_stops and solution.cost <= 0.92
    replay(document | {"current": current}, solution)


def test_a_move_that_only_served_an_undone_one_is_taken_back(futile_searches):
    # The first two would trade full processors, and the third would follow the first.
    execution = [[9, 1], [1, 9], [1, 1], [1, 20]] + [[1, 1]] * 26
    flows = sparse.coo_array(([3], ([0], [2])), shape=(30, 30))
    demands = [6, 6] + [0] * 28
    problem = islands.from_arrays(execution, flows=flows, demands=demands, capacities=[8, 8])
    solution = islands.solve(problem, current=[0, 1] * 15, islands=1)
    assert [move["task"] for move in solution.moved] == ["4"]


def test_a_drain_gets_a_plan_when_no_search_with_costs_finds_an_order(futile_searches):
    # Costs would have the first two tasks trade places, and the third follow the first.
    execution = [[9, 1, 9, 9], [1, 9, 9, 9], [1, 50, 50, 50]] + [[1] * 4] * 20
    demands = [6, 4, 4] + [0] * 20
    problem = islands.from_arrays(execution, demands=demands, capacities=[8, 6, 4, 4])
    solution = islands.solve(problem, current=[0, 1, 2] + [0] * 20, drain=2, islands=1)
    assert solution.moved == [{"task": "3", "from": "3", "to": "4", "wave": 1}]


def test_replicas_do_not_trade_zones(cli, cases):
    words = "solve", cases / "plans/zone-swap", "--current", cases / "plans/zone-swap.csv", "--json"
    answer = cli(*words).json
    assert (answer["cost"], answer["moved"], answer["proven"]) == (20, [], False)
    assert answer["with_stops"] == {"cost": 0, "total": 0}
    assert cli(*words, "--allow-stops").json["cost"] == 0


def test_a_problem_whose_only_plans_need_stops_has_no_answer(cli, tmp_path):
    document = {"execution": [["inf", 1], [1, "inf"]], "demands": [6, 6], "capacities": [8, 8]}
    (tmp_path / "swap.json").write_text(json.dumps(document | {"current": [0, 1]}))
    done = cli("solve", tmp_path / "swap.json", "--out", tmp_path / "out")
    assert done.status == 3 and "With --allow-stops, a plan reaches 2." in " ".join(
        done.out.split()
    )
    assert not islands.resume(tmp_path / "out").feasible


def test_a_job_that_has_yet_to_order_its_moves_is_unfinished(tmp_path):
    execution = [[9, 1], [1, 9]] * 15
    problem = islands.from_arrays(execution, demands=[6, 6] + [0] * 28, capacities=[8, 8])

    def interrupt_after_the_run(progress):
        if islands.results(tmp_path).feasible:
            raise KeyboardInterrupt

    job = {"current": [0, 1] * 15, "algorithm": "memetic", "generations": 3, "out": tmp_path}
    with pytest.raises(islands.Interrupted) as interruption:
        islands.solve(problem, progress=interrupt_after_the_run, **job)
    for answer in (interruption.value.result, islands.results(tmp_path)):
        assert (answer.complete, answer.feasible, answer.with_stops["cost"]) == (False, True, 30)
        assert all(move["wave"] for move in answer.moved)
    resumed = islands.resume(tmp_path)
    assert (resumed.complete, resumed.cost, resumed.with_stops["cost"]) == (True, 46, 30)


@pytest.mark.parametrize(
    "forced", [{"operator": "annealing"}, {"per_island": [{"operator": "annealing"}]}]
)
def test_moves_are_ordered_whatever_operator_is_forced(forced):
    problem = islands.from_arrays(
        [[9, 1], [1, 9]] * 15, demands=[6, 6] + [0] * 28, capacities=[8, 8]
    )
    assert islands.solve(problem, current=[0, 1] * 15, generations=3, **forced).cost == 46


def test_a_machines_balance_holds_up_no_move():
    problem = islands.from_arrays([[9, 1], [1, 9]], flows=[[0, 1], [0, 0]], machine="flat:2")
    assert [move["wave"] for move in islands.solve(problem, current=[0, 1]).moved] == [1, 1]


def solved(cli, cases, name, *options):
    current = ["--current", cases / f"plans/{name}.csv"] * (name != "headroom")
    return cli("solve", cases / "plans" / name, *current, *options, "--json").json


def test_replicas_move_one_at_a_time(cli, cases):
    answer = solved(cli, cases, "all-replicas-at-once")
    assert [move["wave"] for move in answer["moved"]] == [1, 2, 3]


def test_a_drained_processor_keeps_no_task(cli, cases):
    assert solved(cli, cases, "no-cpu-request", "--drain", "a")["assignment"] == [1, 1]
    done = cli("solve", cases / "plans/no-cpu-request", "--drain", "c")
    assert done.status == 2 and "drain: " in done.err
    problem = islands.from_arrays([[1, 2.5, 3]] * 2)
    solution = islands.solve(problem, drain=[0], current=[0, 2], move_cost=1 / 3)
    assert solution.cost == pytest.approx(5 + 2 / 3) and solution.move_cost == pytest.approx(2 / 3)


def test_a_move_that_costs_nothing_is_still_avoided(cli, cases):
    assert solved(cli, cases, "free-moves", "--move-cost", "disk")["moved"] == []
    sizes = np.c_[np.ones(300), np.arange(300) % 3 == 0]
    capacities = np.full((12, 2), 40)
    problem = islands.from_arrays(
        demands=sizes, capacities=capacities, resource_names=["n", "disk"]
    )
    solution = islands.solve(problem, current=np.arange(300) % 10, drain=0, move_cost="disk")
    assert len(solution.moved) == 30


def test_headroom_breaks_ties_without_a_current_plan(cli, cases):
    assert solved(cli, cases, "headroom")["loads"] == [4, 4]


@pytest.mark.filterwarnings("ignore:.*(gone|new)")
def test_new_and_gone_tasks_are_listed(cli, cases, tmp_path):
    files = "--moves", tmp_path / "moves.csv", "--out", tmp_path / "out"
    answer = solved(cli, cases, "new-and-gone", *files)
    (started,) = answer["started"]
    assert answer["gone"] == islands.resume(tmp_path / "out").gone == ["oldtask"]
    *moves, last = csv.DictReader((tmp_path / "moves.csv").read_text("utf-8-sig").splitlines())
    assert (last["task"], last["from"], last["to"]) == (started["task"], "", started["processor"])
    assert int(last["wave"]) > max(int(move["wave"]) for move in moves)
    assert answer["complete"] is True
