"""Long loops yield, and an interrupt or a progress report has something to show."""

import numpy as np
import oracle
import pytest
from breeding import finished
from scipy.sparse import coo_array

import islands
from islands.problem.form.rewriting import search_form
from islands.search.exact import division as dividing
from islands.search.exact import messages
from islands.search.exact.bounds import Bounds
from islands.search.exact.elimination import solve_by_elimination
from islands.solving.solver import Solver


def hub(leaves, processors):
    rng = np.random.default_rng(0)
    links = coo_array(([2] * leaves, ([0] * leaves, range(1, leaves + 1))), (leaves + 1,) * 2)
    distances = np.abs(np.arange(processors)[:, None] - np.arange(processors))
    execution = rng.integers(100, size=(leaves + 1, processors))
    optimum = (execution[0] + (execution[1:, None] + 2 * distances).min(axis=2).sum(axis=0)).min()
    return islands.from_arrays(execution, flows=links, distances=distances), optimum


@pytest.mark.slow
def test_the_relaxation_pauses_between_the_links_of_a_hub():
    problem, optimum = hub(60, 1024)
    passes, pauses_at_the_hub = messages.Passes(problem), 0
    for _ in passes.there_and_back():
        status = passes.messages.status
        pauses_at_the_hub += bool(status["visited"] == 0 and status["links_done"] > 0)
    assert pauses_at_the_hub >= 2
    assert 0 < finished(passes.there_and_back()) <= optimum


def test_elimination_pauses_after_each_large_table():
    problem, optimum = hub(20, 1024)
    bounds = Bounds(problem)
    assert len(list(solve_by_elimination(bounds))) >= 20
    assert (bounds.lower, bounds.upper) == (optimum, optimum)


def test_annealing_gives_the_same_wherever_a_sweep_pauses():
    def run(**tuning):
        job = {"operator": "annealing", "generations": 2, "sweeps": 3, "islands": 1}
        return islands.solve("tap_60_8_1", **job, tuning={"annealing": tuning}).assignment

    assert run(cells_a_step=4000) == run() != run(hot_climbs=0.01, cold_climbs=0.01)


def test_parts_that_hold_several_pieces_add_up_to_the_optimum(monkeypatch):
    monkeypatch.setattr(dividing, "_MOST_PARTS", 2)
    document = oracle.random_document(3, rules=False) | {"tables": [[[0, 3], [2, 1]]]}
    document["execution"] = np.random.default_rng(0).integers(9, size=(13, 2)).tolist()
    document["traffic"] = [[i, j, 1, 0] for i in range(12) for j in range(i // 4 * 4, i)]
    division = finished(dividing.divide(search_form(oracle.problem_of(document)).problem))
    solved = [Bounds(part.problem) for part in division.parts]
    for bounds in solved:
        finished(solve_by_elimination(bounds))
    assert [part.problem.tasks for part in division.parts] == [4, 8]
    assert division.constant + sum(each.upper for each in solved) == oracle.optimum_of(document)


@pytest.mark.parametrize(("current", "cost"), [([0, 1], 3), ([0, 0], None)])
def test_an_interrupt_during_set_up_gives_the_current_plan_if_it_is_feasible(
    monkeypatch, current, cost
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Solver, "__init__", interrupt)
    problem = islands.from_arrays([[1, 0], [0, 2]], apart=[[0, 1]])
    with pytest.raises(islands.Interrupted) as interruption:
        islands.solve(problem, current=current)
    assert (interruption.value.result.cost, interruption.value.result.proven) == (cost, False)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_progress_says_how_near_the_search_is_to_stopping(workers):
    reports = []
    job = {"algorithm": "paper", "generations": 60_000, "stall": 60_000, "islands": 2}
    islands.solve("tap_50_10_1", workers=workers, progress=reports.append, **job)
    shares = [each.nearness for each in reports if each.nearness is not None]
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 1
