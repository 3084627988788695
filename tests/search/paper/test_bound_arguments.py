"""However an operator is given its own parameters, it is compiled as a closure is."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import oracle
import pytest

import islands
from islands.search.paper.choices import chosen
from islands.search.paper.user_operators import compiled_operator


def reset(genes, processors, rng, rate=0.3):
    for gene in range(len(genes)):
        if rng.random() < rate:
            genes[gene] = rng.integers(processors)


def shift(steps, genes, processors, rng, *, gene=2, unless=None):
    if unless is None:
        genes[gene] = steps[rng.integers(len(steps))] % processors


@dataclass(slots=True)
class Shift:
    _steps: np.ndarray
    gene: int = 2

    def __call__(self, genes, processors, rng, times=2):
        genes[self.gene] = times * self._steps[rng.integers(len(self._steps))] % processors


class Reset:
    rate = 0.3

    def __init__(self):
        self.log = []  # Numba need not know what the operator does not read

    def mutate(self, genes, processors, rng):
        for gene in range(len(genes)):
            if rng.random() < self.rate:
                genes[gene] = rng.integers(processors)


def compiled(operator):
    return compiled_operator("mutate", chosen("mutate", operator))


def effect_of(operator):
    genes = np.zeros(30, np.int64)
    operator(genes, 1000, np.random.default_rng(1))
    return genes.tolist()


@pytest.mark.parametrize(
    "operator",
    [
        reset,
        partial(numba.njit(lambda genes, m, rng, to=1: genes.fill(to)), to=7),
        partial(shift, np.arange(1, 9), gene=5),
        partial(Shift(np.arange(1, 9)), times=3),
    ],
    ids=["default", "njit", "keywords", "object"],
)
def test_the_compiled_operator_does_what_python_does(operator):
    assert effect_of(compiled(operator)) == effect_of(operator) != [0] * 30


def test_a_changed_value_is_compiled_again_and_an_unchanged_one_is_not():
    operator = Shift(np.array([1]))
    assert compiled(operator) is compiled(operator)
    operator._steps[0] = 4
    assert effect_of(compiled(operator))[2] == 8
    operator.gene = 30
    with pytest.raises(IndexError):
        effect_of(compiled(operator))


def test_each_kind_of_bound_value_is_in_the_key(monkeypatch):
    owner = Reset()
    operators = [reset, partial(shift, (1, 2)), owner.mutate]
    keys = {chosen("mutate", each).key for each in operators}
    monkeypatch.setattr(reset, "__defaults__", (0.5,))
    monkeypatch.setitem(shift.__kwdefaults__, "gene", 3)
    monkeypatch.setattr(Reset, "rate", 0.5)
    assert not keys & {chosen("mutate", each).key for each in operators}


class Tally(NamedTuple):
    counts: np.ndarray


class Stateful:
    def __init__(self):
        self.calls = 0
        self.counts = np.zeros(1)

    @property
    def turn(self):
        self.calls += 1
        return self.calls

    def in_a_number(self, genes, processors, rng):
        self.calls += 1

    def in_an_array(self, genes, processors, rng):
        self.counts[0] += 1

    def in_a_property(self, genes, processors, rng):
        genes[0] = self.turn % processors

    def in_a_tuple(self, genes, processors, rng, tally):
        tally.counts[0] += 1


def test_an_operator_with_state_stays_python():
    owner = Stateful()
    in_a_tuple = partial(owner.in_a_tuple, tally=Tally(np.zeros(1)))
    for operator in (owner.in_a_number, owner.in_an_array, owner.in_a_property, in_a_tuple):
        assert compiled(operator).startswith("Numba cannot compile it")
    assert owner.calls == 0


@pytest.mark.slow
def test_a_method_makes_the_runs_of_python_without_a_warning(recwarn):
    def runs_of(mutate):
        job = islands.run("tap_15_5_1", mutate=mutate, backend="local", runs=2, generations=20)
        return oracle.untimed(job.instances[0].runs)

    runs = runs_of(Reset().mutate)
    assert not recwarn
    with pytest.warns(islands.InputWarning, match="runs as Python"):
        assert runs_of(lambda *arguments: reset(*arguments)) == runs
