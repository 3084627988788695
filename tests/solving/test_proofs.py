"""What `solve` proves, and how a proof stops, is stored and goes on."""

import logging
from dataclasses import replace

import numpy as np
import oracle
import psutil
import pytest
from processes import Command, is_alive, wait_until
from sampling import draws

import islands
from islands.search.exact import branch_and_bound, choice, doll_search, other_solvers, prover
from islands.solving import solver


def test_plain_solve_proves_what_structure_makes_easy(data, cases):
    for file, cost, method in (
        (data / "services" / "pipeline_200_8", 7729, "elimination"),
        (cases / "one-task-each.json", 1581, "linear assignment"),
    ):
        solution = islands.solve(file, time_limit=60)
        assert (solution.cost, solution.proven, solution.gap) == (cost, True, 0)
        assert solution.method == method
    assert not islands.solve("pipeline_20_3_1", algorithm="memetic", stall=2).proven


def test_a_cut_gives_what_elimination_gives():
    by_cut, by_elimination = (
        islands.solve("pipeline_900_2_1", method=m) for m in ("auto", "elimination")
    )
    assert (by_cut.method, by_elimination.method) == ("minimum cut", "elimination")
    assert by_cut.cost == by_elimination.cost


def test_every_stage_together_agrees_with_brute_force(monkeypatch):
    monkeypatch.setattr(choice, "_TINY", 0)
    monkeypatch.setattr("islands.search.exact.elimination._LARGEST_TABLE", 0)
    for seed in draws(40):
        document = oracle.constrained_document(seed, 7, 3)
        solution = islands.solve(oracle.problem_of(document), prove=True, generations=0)
        assert solution.proven
        assert solution.cost == solution.lower_bound == oracle.optimum_of(document)


def test_separate_parts_are_proven_one_by_one():
    rng = np.random.default_rng(0)
    blocks = [np.triu(rng.integers(-9, 10, (14, 14)), 1) for _ in range(6)]
    execution, flows = rng.integers(20, size=(6, 14, 5)), np.zeros((84, 84))
    for n, block in enumerate(blocks):
        flows[n::6, n::6] = block
    whole = islands.from_arrays(execution.transpose(1, 0, 2).reshape(84, 5), flows=flows)
    alone = [islands.from_arrays(own, flows=b) for own, b in zip(execution, blocks, strict=True)]
    solution = islands.solve(whole, prove=True, generations=1)
    assert solution.proven
    assert solution.cost == sum(islands.solve(each, method="dolls", stall=1).cost for each in alone)


@pytest.mark.parametrize("has_toulbar2", [True, False])
@pytest.mark.slow
def test_other_solvers_prove_and_print_nothing(has_toulbar2, data, capfd, monkeypatch):
    if has_toulbar2 and not other_solvers.has_toulbar2():
        pytest.skip("pytoulbar2 has no wheel for this platform")
    monkeypatch.setattr(other_solvers, "has_toulbar2", lambda: has_toulbar2)
    solution = islands.solve(data / "wcsp" / "cap131.wcsp", prove=True, generations=2)
    assert (solution.cost, solution.proven) == (7934385, True)
    assert solution.method == ("toulbar2" if has_toulbar2 else "HiGHS")
    assert capfd.readouterr().out == ""


def test_floating_point_alone_proves_no_large_total():
    rng = np.random.default_rng(0)
    flows = np.triu(rng.integers(10**12, size=(6, 6)), 1)
    problem = islands.from_arrays(rng.integers(10**13, size=(6, 3)), flows=flows)
    solution = islands.solve(problem, method="highs", generations=1)
    assert not solution.proven
    assert 0 < solution.gap < 1e-5


@pytest.mark.slow
def test_it_stops_within_the_gap_asked_for(cli):
    answer = cli("solve", "calls_100_12_1", "--gap", 10, "--stall", 10, "--json").json
    assert not answer["proven"]
    assert answer["gap"] == pytest.approx(100 * (answer["cost"] / answer["lower_bound"] - 1))
    assert answer["gap"] <= 10


def test_an_interrupt_ends_the_other_solver_and_keeps_the_bound():
    before, solvers = set(psutil.Process().children()), set()

    def interrupt(progress):
        solvers.update(set(psutil.Process().children()) - before)
        if solvers and progress.gap:
            raise KeyboardInterrupt

    with pytest.raises(islands.Interrupted) as stop:
        islands.solve("calls_100_12_1", prove=True, generations=5, progress=interrupt)
    assert stop.value.result.lower_bound < stop.value.result.cost
    assert not any(map(is_alive, solvers))


def test_a_resumed_proof_goes_on_from_its_solved_dolls(tmp_path, monkeypatch):
    def interrupt(progress):
        if progress.stage == "proof" and progress.done >= 15:
            raise KeyboardInterrupt

    monkeypatch.setattr("islands.solving.solver._TICK_SECONDS", 0)
    job = {"prove": True, "generations": 1}
    with pytest.raises(islands.Interrupted):
        islands.solve("tap_23_5_1", out=tmp_path, progress=interrupt, **job)
    undisturbed, firsts = islands.solve("tap_23_5_1", **job), []
    explore = branch_and_bound.explore
    monkeypatch.setattr(
        branch_and_bound, "explore", lambda *a: firsts.append(a[2].branch.first) or explore(*a)
    )
    resumed = islands.resume(tmp_path)
    assert resumed.proven
    assert resumed.assignment == undisturbed.assignment
    assert max(firsts) < 23 - 15


def test_only_open_choices_count_against_the_dolls():
    rng = np.random.default_rng(0)
    tasks, processors = 700, 600
    execution, flows = (
        rng.integers(99, size=(tasks, processors)),
        np.triu(rng.integers(9, size=(tasks, tasks)), 1),
    )
    flows[12:] = 0
    home = rng.integers(processors - 1, size=tasks)
    forbidden = np.arange(processors) != home[:, None]
    forbidden[range(12), home[:12] + 1] = False
    problem = islands.from_arrays(execution, flows=flows, forbidden=forbidden)
    plans = np.tile(home, (4096, 1))
    plans[:, :12] += np.array(list(np.ndindex(*[2] * 12)))
    solution = islands.solve(problem, method="dolls", generations=0)
    assert (solution.proven, solution.cost) == (True, problem.costs_of(plans).min())


def test_without_a_time_limit_the_dolls_are_the_last_resort(monkeypatch):
    monkeypatch.setattr(choice, "suits_highs", lambda problem: False)
    monkeypatch.setattr(choice, "suits_toulbar2", lambda problem: False)
    solution = islands.solve("calls_22_5_1", prove=True, generations=1)
    assert (solution.proven, solution.method) == (True, "Russian dolls")


def test_a_solver_that_takes_too_much_memory_is_ended(monkeypatch, caplog):
    monkeypatch.setattr(other_solvers, "_MEMORY_SHARE", 1e-5)
    monkeypatch.setattr(logging.getLogger("islands"), "propagate", True)
    solution = islands.solve("calls_22_5_1", prove=True, generations=1)
    assert (solution.proven, solution.method) == (True, "Russian dolls")
    assert "HiGHS ended early (it took more than" in caplog.text


@pytest.mark.slow
def test_a_solver_ends_when_its_caller_is_killed():
    command = Command("solve", "calls_150_12_1", "--method", "highs", "--generations", 1)
    wait_until(lambda: len(command.descendants()) == 2)
    children = command.descendants()
    wait_until(lambda: any("highs" in m.path for c in children for m in c.memory_maps()))
    command.process.kill()
    command.finish()
    wait_until(lambda: not any(map(is_alive, children)))


def test_a_solver_finds_modules_where_its_caller_does(tmp_path, monkeypatch, caplog):
    (tmp_path / "highspy.py").write_text("raise SystemExit('the copy on the path')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(logging.getLogger("islands"), "propagate", True)
    islands.solve("calls_22_5_1", method="highs", generations=1)
    assert "the copy on the path" in caplog.text


@pytest.mark.parametrize("limit", [None, 600])
def test_plain_solve_stops_at_the_trivial_bound(limit):
    demands = np.random.default_rng(0).integers(1, 9, (40, 2))
    problem = islands.from_arrays(demands=demands, capacities=np.full((8, 2), 28))
    solution = islands.solve(problem, time_limit=limit)
    assert (solution.cost, solution.proven, solution.method) == (0, True, "trivial bound")


@pytest.mark.slow
def test_the_dolls_wait_for_the_heuristic_when_outside_solvers_leave_a_gap(monkeypatch):
    """The solvers give up at once, while the heuristic has the workers."""
    order = []

    def giving_up(bounds):
        order.append("solver")
        yield

    for name in ("highs", "toulbar2"):
        monkeypatch.setitem(choice.METHODS, name, choice.METHODS[name]._replace(steps=giving_up))
    further = solver.Solver._further_heuristic

    def watched(self, *arguments):
        yield from further(self, *arguments)
        order.append("heuristic")

    monkeypatch.setattr(solver.Solver, "_further_heuristic", watched)
    monkeypatch.setattr(doll_search, "_ALONE_SECONDS", 0)
    solution = islands.solve("calls_22_5_1", prove=True, time_limit=600)
    assert (order[0], order[-1]) == ("solver", "heuristic")
    assert (solution.proven, solution.method) == (True, "Russian dolls")


def test_a_reduction_that_proves_nothing_is_charged(monkeypatch):
    def costly(self):
        self._clock.charge(599.9)
        yield

    monkeypatch.setattr(prover.Prover, "reduce", costly)
    solution = islands.solve("tap_30_5_1", time_limit=600)
    assert 599.9 < solution.seconds_to_best <= solution.seconds


def test_a_method_is_passed_over_for_a_rule_that_it_does_not_list(monkeypatch):
    problem = islands.from_arrays([[1, 5, 9], [2, 9, 3]], apart=[[0, 1]])
    assert islands.solve(problem, method="elimination", generations=0).proven
    without_rules = choice.METHODS["elimination"]._replace(rules=())
    monkeypatch.setitem(choice.METHODS, "elimination", without_rules)
    assert not islands.solve(problem, method="elimination", generations=0).proven


@pytest.mark.parametrize(("gap", "shown"), [(4.996, "5"), (4.361, "4.37"), (360.0, "360")])
def test_the_gap_in_words_is_rounded_up_and_no_further(gap, shown):
    solution = replace(islands.solve("tap_10_3_1"), proven=False, gap=gap)
    assert f"at most {shown} % above" in " ".join(solution.table().split())
