import contextlib
from functools import partial

import numpy as np
import oracle
import pytest
from sampling import draws

import islands
from islands.backends.options import BackendOptions
from islands.backends.threads import ThreadBackend
from islands.experiment.job import ProofSettings
from islands.runner.execution import WorkerPool
from islands.search.exact import doll_search, dolls
from islands.search.exact.bounds import Bounds
from islands.search.exact.prover import Prover
from islands.solving.budget import TimeBudget
from islands.solving.sharing import share_out
from islands.solving.standing import Standing


def threads(count):
    return contextlib.closing(WorkerPool(BackendOptions.chosen("local", workers=count)))


def prove(problem, start=None, workers=1):
    with threads(workers) as owner:
        settings = ProofSettings("dolls")
        prover = Prover(problem, settings, TimeBudget(np.inf, 0), {})
        prover.offer(start, new=False)
        list(prover.search(partial(share_out, owner)))
        return Standing(problem, settings, prover).proof(now=0)


@pytest.mark.slow
def test_proofs_agree_with_brute_force():
    infeasible = 0
    for seed in (seeds := draws(150)):
        document = (oracle.random_document, oracle.constrained_document)[seed % 2](seed)
        costs = {
            where: oracle.cost_of(document, where) for where in oracle.all_assignments(document)
        }
        feasible = sorted((where for where in costs if costs[where] is not None), key=costs.get)
        # From nothing, from the worst feasible assignment, and from an optimum.
        start = [None, feasible[-1], feasible[0]][seed % 3] if feasible else None
        proof = prove(oracle.problem_of(document), start)
        assert proof.proven
        assert proof.cost == proof.lower_bound == (costs[feasible[0]] if feasible else None)
        assert not feasible or costs[tuple(proof.assignment)] == proof.cost
        infeasible += not feasible
    assert 1 / 12 < infeasible / len(seeds) < 1 / 2


def test_proofs_give_toulbar2s_optima_for_the_bundled_instances():
    proven = islands.run(runs=1, generations=1, prove=True, backend="local").instances
    for result in proven:
        assert result.proof.proven
        assert result.proof.cost == islands.load(result.name).reference.cost


def test_a_shared_proof_gives_one_answer_among_many_optima(monkeypatch):
    monkeypatch.setattr(doll_search, "_ALONE_SECONDS", 0)
    flows = np.triu(np.random.default_rng(0).integers(-9, 10, (21, 21)), 1)
    problem = islands.from_arrays(np.zeros((21, 4)), flows=flows)
    proofs = [prove(problem, workers=workers) for workers in (1, 2, 5)]
    assert all(proof.proven for proof in proofs)
    assert proofs[0].assignment == proofs[1].assignment == proofs[2].assignment
    assert proofs[0].cost == islands.solve(problem).cost


def test_splitting_loses_no_subtree(monkeypatch):
    monkeypatch.setattr(doll_search, "_ALONE_SECONDS", 0)
    assert prove(islands.generate(20, 5, 1), workers=7).cost == -2803  # proven by toulbar2


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.slow
def test_the_bound_from_inner_dolls_is_valid(monkeypatch, depth):
    monkeypatch.setattr(dolls, "MAX_DEPTH", depth)
    for seed in draws(60):
        document = oracle.random_document(seed)
        proof, optimum = prove(oracle.problem_of(document)), oracle.optimum_of(document)
        assert optimum is None or proof.lower_bound <= optimum


def test_the_bound_is_valid_at_every_doll():
    for seed in range(100):
        document = oracle.random_document(seed, rules=seed % 2)
        problem, optimum = oracle.problem_of(document), oracle.optimum_of(document)
        if optimum is not None:
            search = doll_search.DollSearch(Bounds(problem), share_out=None)
            list(search.run())
            for first in range(1, problem.tasks + 1):
                doll = first, int(search._optima[first])
                bound = dolls.bound_from_doll(problem, search._order, search._dolls, *doll)
                assert bound <= optimum


def test_out_of_time_there_is_an_answer_and_a_bound(cli):
    answer = cli("solve", "tap_60_10_1", "--prove", "--time-limit", 0.3, "--json").json
    assert answer["feasible"]
    assert not answer["proven"]
    assert answer["lower_bound"] < answer["cost"]


def test_infeasibility_is_proven(cli, tmp_path):
    problem = islands.from_arrays(np.zeros((3, 2)), demands=[2, 2, 2], capacities=[3, 3])
    islands.save(problem, tmp_path / "tight.json")
    outcome = cli("solve", tmp_path / "tight.json", "--prove", "--json")
    assert outcome.status == 3
    assert [outcome.json[key] for key in ("proven", "feasible", "assignment")] == [
        True,
        False,
        None,
    ]


def test_a_proof_does_not_wait_for_a_back_end_that_is_lost(monkeypatch):
    waits = []

    def lost(self, seconds):
        waits.append(seconds)
        raise islands.IslandsError("lost")

    monkeypatch.setattr(doll_search, "_ALONE_SECONDS", 0)
    monkeypatch.setattr(ThreadBackend, "wait", lost)
    with pytest.raises(islands.IslandsError, match="lost"):
        prove(islands.generate(20, 5, 1))
    assert len(waits) == 1
