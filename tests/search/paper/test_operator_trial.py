"""Operators whose work would be lost are refused, and those that act rarely are not."""

import numpy as np
import pytest

import islands
from islands.errors import AlgorithmError

pytestmark = pytest.mark.filterwarnings("ignore:.*runs as Python")

JOB = {"backend": "local", "runs": 1, "generations": 200}


def as_python(function):
    """Numba compiles no call of a plain function."""
    return lambda *arguments: function(*arguments)


def as_it_is(function):
    return function


def nothing(first, second, rng):
    pass


def changing_a_copy(genes, processors, rng):
    genes = genes.copy()
    genes[0] = rng.integers(0, processors)


def rarely_returning_children(mother, father, rng):
    mother[0], father[0] = father[0], mother[0]
    if rng.random() < 0.002:
        return father[::-1].copy(), mother[::-1].copy()
    return mother, father


def rarely_returning_a_child(genes, processors, rng):
    genes[0] = (genes[0] + 1) % processors
    if rng.random() < 0.002:
        return (genes + 1) % processors
    return None


def rarely_returning_parents(costs, chosen, rng):
    chosen[:] = 0
    if costs[0] < 0:  # as in no trial
        return np.arange(len(chosen))
    return None


@pytest.mark.parametrize(
    ("setting", "function", "message", "form"),
    [
        ("cross", nothing, "changed nothing", as_it_is),
        ("mutate", changing_a_copy, "changed nothing", as_python),
        ("cross", rarely_returning_children, "would be lost", as_it_is),
        ("cross", rarely_returning_children, "would be lost", as_python),
        ("mutate", rarely_returning_a_child, "would be lost", as_it_is),
        ("select", rarely_returning_parents, "would be lost", as_python),
    ],
)
def test_an_operator_whose_work_is_lost_is_an_error(setting, function, message, form):
    problems = [islands.from_arrays([[1]] * 5), "tap_15_5_1"]
    with pytest.raises(AlgorithmError, match=f"{message}.* for {setting} must change"):
        islands.run(problems, **{setting: form(function)}, **JOB)


def rarely(genes, processors, rng):
    if rng.random() < 0.0001:
        genes[0] = rng.integers(0, processors)


def only_if_crowded(genes, processors, rng):
    if genes[0] == genes[1] and (genes == genes[0]).all():
        genes[0] = (genes[0] + 1) % processors


def only_for_twins(mother, father, rng):
    if (mother == father).all():
        rng.shuffle(mother)


@pytest.mark.parametrize(
    ("instance", "setting", "function"),
    [
        ("tap_15_5_1", "mutate", rarely),
        ("tap_15_5_1", "mutate", only_if_crowded),
        ("tap_15_5_1", "cross", only_for_twins),
        (islands.from_arrays([[1]] * 5), "mutate", rarely),
    ],
)
def test_an_operator_that_seldom_has_anything_to_change_runs(instance, setting, function):
    assert islands.run(instance, **{setting: as_python(function)}, **JOB).complete


def test_a_compiled_operator_may_return_the_arrays_that_it_was_given(recwarn):
    def exchange(mother, father, rng):
        if rng.random() < 0.5:
            return None
        mother[0], father[0] = father[0], mother[0]
        return mother, father

    assert islands.run("tap_15_5_1", cross=exchange, **JOB).complete
    assert not recwarn
