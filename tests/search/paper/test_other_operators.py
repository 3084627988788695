"""The GA with other operators: built in, or a user's function."""

import random
from collections import Counter
from functools import partial
from types import ModuleType

import numba
import numpy as np
import oracle
import pytest

import islands
from islands.errors import AlgorithmError

LOCAL = {"backend": "local", "runs": 2, "generations": 60}


def two_point(mother, father, rng):
    first = rng.integers(0, len(mother))
    last = rng.integers(0, len(mother))
    for gene in range(min(first, last), max(first, last) + 1):
        mother[gene], father[gene] = father[gene], mother[gene]


def as_python(function):
    """Numba compiles no call of a plain function."""
    return lambda *arguments: function(*arguments)


def runs_of(instance="tap_15_5_1", **options):
    return oracle.untimed(islands.run(instance, **LOCAL | options).instances[0].runs)


def test_the_open_generation_with_the_papers_operators_makes_the_papers_runs(monkeypatch):
    options = {"islands": 2, "interval": 20, "generations": 300}
    plain = runs_of(**options)
    monkeypatch.setattr("islands.search.paper.settings.PaperSettings.is_the_papers", False)
    assert runs_of(**options) == plain


@pytest.mark.parametrize(
    "options",
    [
        {"select": "roulette"}, {"select": "rank"}, {"cross": "two-point"}, {"cross": "uniform"},
        {"mutate": "swap"}, {"improve": "descent"},
    ],
    ids=str,
)  # fmt: skip
def test_each_built_in_operator_keeps_the_rules_and_finds_small_optima(options):
    for seed in range(12):
        document = oracle.cluster_document(seed, 5, 3)
        (run,) = runs_of(oracle.problem_of(document), runs=1, **options)
        assert run.cost == oracle.optimum_of(document), seed
    assert runs_of(**options) != runs_of()


def test_descent_leaves_no_single_move_that_gains():
    problem = islands.load("tap_30_10_1")
    for run in runs_of(problem, improve="descent", generations=0, population=2, runs=5):
        neighbours = np.tile(run.assignment, (300, 1))
        neighbours[np.arange(300), np.arange(300) // 10] = np.arange(300) % 10
        assert problem.costs_of(neighbours).min() == run.cost
        assert run.evaluations > 2 * 30 * 9


@pytest.mark.slow
def test_a_function_makes_the_same_runs_compiled_and_as_python_with_one_warning():
    with pytest.warns(islands.InputWarning, match=r"runs as Python.*cannot compile") as caught:
        slow = runs_of(cross=as_python(two_point), islands=2)
    assert len(caught) == 1
    assert runs_of(cross=two_point, islands=2) == slow != runs_of(islands=2)


@pytest.mark.filterwarnings("ignore:.*runs as Python")
class TestFunctionsInPython:
    def test_select_sees_ranked_costs_and_decides_the_parents(self):
        seen = []

        def only_the_best(costs, chosen, rng):
            seen.append(costs.copy())
            chosen[:] = 0

        options = {"select": only_the_best, "mutation": 0, "frozen_mutation": 0, "runs": 1}
        (run,) = runs_of(**options, generations=5)
        assert run.evaluations == 150  # every child is a copy
        assert (np.diff(seen[1]) >= 0).all() and seen[1][0] == run.cost

    def test_a_gene_on_a_forbidden_processor_is_drawn_again(self):
        def all_on_the_first(genes, processors, rng):
            genes[:] = random.Random(0).choice([0])

        problem = islands.from_arrays([[np.inf, 5, 7]] + [[0, 9, 9]] * 29)
        (run,) = runs_of(problem, mutate=all_on_the_first, runs=1, generations=2)
        assert run.assignment == [1] + [0] * 29

    def test_each_island_has_its_own(self):
        calls = Counter()

        def counted(name, genes, processors, rng):
            calls.update(name)
            genes[0] = (genes[0] + 1) % processors

        own = [{"mutate": partial(counted, name)} for name in "ab"]
        runs_of(islands=3, per_island=own, runs=1, generations=10)
        assert calls == {"a": 1 + 2 * 10 * 50, "b": 1 + 10 * 50}  # each is tried once first

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"mutate": lambda genes, m, rng: genes.fill(m)}, "left gene 0 at 5, .* 0 to 4"),
            ({"cross": lambda a, b, rng: a.fill(-1)}, "left gene 0 at -1"),
            ({"select": lambda costs, chosen, rng: None}, r"left chosen\[0\] at -1"),
            ({"cross": lambda a, b, rng: (a.copy(), b.copy())}, "must change the arrays"),
            ({"cross": lambda a, b, rng: 1 / 0}, r"line \d+\) raised ZeroDivisionError"),
            ({"cross": lambda a, b: None}, "raised TypeError"),
        ],
    )
    def test_a_wrong_function_gets_a_clear_error(self, options, message, monkeypatch):
        monkeypatch.setattr(
            "islands.search.paper.user_operators.compiled_or_why_not", lambda *_: "of this test"
        )
        with pytest.raises(AlgorithmError, match=message):
            runs_of(**options)


@pytest.mark.slow
def test_compiled_code_that_indexes_past_the_end_gets_an_error():
    def sometimes_past_the_end(genes, processors, rng):
        genes[len(genes) if rng.random() < 0.01 else 0] = 0

    with pytest.raises(AlgorithmError, match=r"sometimes_past_the_end.* raised IndexError"):
        runs_of(mutate=sometimes_past_the_end)


@pytest.mark.slow
def test_compiled_code_follows_a_changed_value_and_checks_its_helpers(recwarn):
    params = ModuleType("params")

    @numba.njit
    def put(genes, processor):
        genes[params.GENE] = processor

    def mutate(genes, processors, rng):
        put(genes, rng.integers(processors))

    params.GENE = 0
    plain = runs_of(mutate=lambda genes, m, rng: genes.put(0, rng.integers(0, m)))
    recwarn.clear()
    assert runs_of(mutate=mutate) == plain
    assert not recwarn
    params.GENE = 15
    with pytest.raises(AlgorithmError, match="raised IndexError"):
        runs_of(mutate=mutate)


GENERATOR = np.random.default_rng()


@pytest.mark.parametrize(
    ("draw", "is_own"),
    [
        (lambda rng: np.random.randint(3), True),
        (lambda rng: random.randrange(3), True),
        (lambda rng: GENERATOR.integers(3), True),
        (lambda rng: np.random.default_rng().integers(3), True),
        (lambda rng: np.random.default_rng(rng.integers(9)).integers(3), False),
        (lambda rng: np.int64(3 * rng.random()), False),
    ],
)
def test_random_numbers_from_another_source_get_a_warning(draw, is_own, recwarn):
    runs_of(algorithm=lambda problem, plans, costs, rng: 0 * plans + draw(rng), generations=1)
    assert ["same seed" in str(each.message) for each in recwarn] == ([True] if is_own else [])


def test_descent_is_cut_short_at_the_time_limit():
    job = {"improve": "descent", "objective": "makespan", "runs": 1, "time_limit": 0.001}
    (run,) = runs_of("calls_1000_32_1", **job)
    assert run.evaluations < 150 * 1000 * 31 / 10  # a tenth of one sweep by each founder


def test_a_name_that_is_not_built_in_is_refused(cli):
    outcome = cli("run", "tap_10_3_1", "--cross", "unifrom")
    assert outcome.status == 2 and "uniform" in outcome.err
