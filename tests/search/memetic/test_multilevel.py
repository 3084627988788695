"""The layers of a graph, and the stages of a machine."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from breeding import child_of
from scipy.cluster.hierarchy import cophenet, single
from scipy.spatial.distance import pdist, squareform

import islands
from islands.api.revision import replanned
from islands.problem.form.rewriting import search_form
from islands.problem.model import OVERLOADED
from islands.problem.scoring import scores_of
from islands.problem.tallies import NOWHERE
from islands.search.memetic.multilevel.coarsening import coarsened
from islands.search.memetic.multilevel.graph import (
    attraction_of,
    graph_of,
    link_costs,
    own_cost_rows,
    own_costs_at,
    size_of,
    with_homes,
)
from islands.search.memetic.multilevel.machine import stages_of
from islands.search.memetic.multilevel.operator import Multilevel
from islands.search.memetic.multilevel.soft_rules import with_soft_rules
from islands.search.memetic.ruin.operator import Ruin
from islands.search.memetic.tuning import Tuning


def cost_on(graph, where):
    links = link_costs(graph, where, np.arange(len(graph.weight))).sum() / 2
    return links + own_costs_at(graph, where).sum()


def test_heavy_links_are_merged_first():
    chain = islands.from_arrays(flows=np.diag([9, 1, 9, 1, 9], k=1), machine="flat:2")
    graph = graph_of(chain, Tuning().multilevel)
    rng = np.random.default_rng(0)
    coarse, merged = coarsened(graph, attraction_of(graph), np.zeros(6, int), 3, 3, rng)
    assert merged.tolist() == [0, 0, 1, 1, 2, 2]
    assert coarse.weight.tolist() == [1, 1, 1, 1]
    assert coarse.demands.ravel().tolist() == [2, 2, 2]


@pytest.mark.parametrize("seed", range(6))
def test_a_coarse_plan_costs_and_loads_what_its_fine_plan_does(seed):
    rng = np.random.default_rng(seed)
    flows = rng.integers(20, size=(200, 200))
    flows[rng.random((200, 200)) >= 0.02] = 0
    demands = rng.integers(9, size=(200, 2))
    labels = rng.integers(2, size=200)
    problem = islands.from_arrays(
        rng.integers(9, size=(200, 4)) if seed % 3 else None,
        flows=flows,
        distances=rng.integers(1, 9, (4, 4)) - np.diag(rng.integers(2, size=4)),
        demands=demands,
        capacities=np.full((4, 2), 10**4),
    )
    if seed < 4:
        problem = replanned(problem, rng.integers(-2, 4, size=200), 3)
    graph = graph_of(problem, Tuning().multilevel)
    merged = np.arange(200)
    offsets = set()
    for _ in range(3):
        coarse_labels = np.zeros(size_of(graph), int)
        coarse_labels[merged] = labels
        graph, step = coarsened(graph, attraction_of(graph), coarse_labels, 8, 3, rng)
        merged = step[merged]
        where = rng.integers(4, size=size_of(graph))
        answer = islands.evaluate(problem, where[merged])
        offsets.add(answer.cost - cost_on(graph, where))
        rows = own_cost_rows(graph, np.arange(size_of(graph))[::-1])[::-1]
        assert (rows[np.arange(len(where)), where] == own_costs_at(graph, where)).all()
        assert (np.eye(4)[where].T @ graph.demands == answer.loads).all()
        assert len(set(zip(merged, labels, strict=True))) == size_of(graph)
    assert len(offsets) == 1
    assert size_of(graph) < 100


def test_added_homes_cost_what_leaving_them_does():
    rng = np.random.default_rng(0)
    chain = islands.from_arrays(flows=np.eye(30, k=1), machine="flat:4")
    graph = graph_of(replanned(chain, rng.integers(-1, 4, size=30), 3), Tuning().multilevel)
    tasks = rng.integers(30, size=20)
    homes, where = rng.integers(4, size=(2, 30))
    homed = with_homes(graph, tasks, homes[:20], np.arange(20))
    left = [n for n, task in enumerate(tasks) if where[task] != homes[n]]
    assert cost_on(homed, where) == cost_on(graph, where) + sum(left)


@pytest.mark.parametrize("gone", [0, 20])
def test_a_child_spends_a_limit_on_moves_where_it_pays(gone):
    """A third of the limit takes strays home. Straightening the cut would pass it. Some tasks count
    as moved wherever they go, as in a part that lacks their processor."""
    problem = islands.load("mesh_1600_2_1")
    rows, columns = np.divmod(np.arange(1600), 40)
    ragged = (columns >= np.where(rows < 20, 12, 28)).astype(int)
    current = ragged.copy()
    strays = np.flatnonzero(np.isin(columns, (2, 37)))[::3]
    current[strays] ^= 1
    form = search_form(replanned(problem, current, None, max_moves=3 * len(strays) + gone)).problem
    (tally,) = form.tallies
    tally = tally._replace(exempt=np.where(tally.tasks < gone, NOWHERE, tally.exempt))
    where = child_of(Multilevel(replace(form, tallies=(tally,)), Tuning()), sweeps=100).where
    assert np.count_nonzero((current != where)[gone:]) <= 3 * len(strays)
    assert islands.evaluate(problem, where).cost <= 1.1 * islands.evaluate(problem, ragged).cost


def test_soft_rules_cost_something_and_forbid_nothing():
    flows = np.diag([5, 5, 5], k=1)
    hard = search_form(islands.from_arrays(flows=flows, distances=1 - np.eye(2), apart=[[0, 3]]))
    plans = np.array([[0, 0, 1, 1], [0, 0, 0, 0]])
    kept, broken = scores_of(with_soft_rules(hard.problem), plans)
    assert kept == 5 < broken <= 4 * 5
    assert scores_of(hard.problem, plans)[1] >= OVERLOADED


def test_a_tree_is_split_by_its_branches_and_a_mesh_by_straight_cuts():
    def first_domains(machine):
        stage = stages_of(
            islands.from_arrays(flows=np.eye(2, k=1), machine=machine), Tuning().multilevel
        )[0]
        return sorted(sorted(each.tolist()) for each in np.split(stage.processors, stage.first[1:]))

    assert first_domains("tree:2x3:1,10") == [[0, 1], [2, 3], [4, 5]]
    assert first_domains("mesh:2x4") == [[0, 1, 4, 5], [2, 3, 6, 7]]


def test_a_boundarys_scale_is_the_longest_step_that_cannot_be_avoided():
    distances = [[0, 1, 9, 7], [1, 0, 5, 9], [9, 5, 0, 2], [7, 9, 2, 0]]
    stage = stages_of(
        islands.from_arrays(flows=np.eye(2, k=1), distances=distances), Tuning().multilevel
    )[-1]
    assert stage.distances.bottlenecks[0].tolist() == [0, 1, 5, 5]


def test_a_child_straightens_its_parents_ragged_cut():
    problem = islands.load("mesh_1600_2_1")
    rows, columns = np.divmod(np.arange(1600), 40)
    ragged = [(columns >= 18 + 4 * (rows // step % 2)).astype(int) for step in (1, 2)]
    straight = islands.evaluate(problem, (columns >= 20).astype(int)).cost
    assert min(problem.costs_of(ragged)) > 1.5 * straight
    assert child_of(Multilevel(problem, Tuning()), *ragged, sweeps=100).score <= straight


@pytest.mark.parametrize("seed", range(4))
def test_bottlenecks_are_the_heights_of_single_linkage(seed):
    places = np.random.default_rng(seed).integers(30, size=(40, 2))
    distances = pdist(places, "cityblock")
    problem = islands.from_arrays(flows=np.eye(9, k=1), distances=squareform(distances))
    assert (
        stages_of(problem, Tuning().multilevel)[-1].distances.bottlenecks
        == squareform(cophenet(single(distances)))
    ).all()


def test_islands_share_the_ways_to_a_large_graphs_first_plan(monkeypatch):
    greedy = []
    first_plan = Ruin.first_plan

    def counted(*given):
        greedy.append(1)
        return first_plan(*given)

    monkeypatch.setattr(Ruin, "first_plan", counted)
    job = {"algorithm": "memetic", "islands": 4, "generations": 1, "runs": 1, "backend": "local"}
    job["tuning"] = {"search": {"shared_opening_tasks": 1000}}
    alone, spread = (islands.run("mesh_1600_4_1", workers=n, **job) for n in (1, 2))
    assert len(greedy) == 4  # two islands of each run
    assert oracle.essence(alone) == oracle.essence(spread)
    rows, columns = np.divmod(np.arange(1600), 40)
    squares = islands.evaluate("mesh_1600_4_1", rows // 20 * 2 + columns // 20)
    assert alone.instances[0].summary.best <= 1.2 * squares.cost
