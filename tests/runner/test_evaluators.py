import threading

import numpy as np
import oracle
import pytest

import islands

JOB = {"runs": 1, "generations": 15, "backend": "local"}


def wavy(plans):
    return (plans * np.arange(plans.shape[1]) % 7).sum(axis=1)


def shuffled(problem, population, costs, rng):
    return rng.permuted(population, axis=0)


@pytest.mark.parametrize(
    "more", [{}, {"islands": 2, "interval": 3}, {"algorithm": shuffled}, {"evaluations": 333}]
)
def test_evaluators_share_the_rows_and_change_no_result(more):
    calls = []

    def noting(plans):
        calls.append((threading.get_ident(), len(plans)))
        return wavy(plans)

    job = JOB | more | {"objective": noting, "workers": 8}
    (alone,) = islands.run("calls_40_6_1", **job).instances[0].runs
    whole = calls[:]
    calls[:] = []
    (shared,) = islands.run("calls_40_6_1", evaluators=3, **job).instances[0].runs
    assert (shared.cost, shared.assignment) == (alone.cost, alone.assignment)
    assert sum(rows for _, rows in calls) == sum(rows for _, rows in whole)
    assert len({thread for thread, _ in calls}) == 3 * more.get("islands", 1)
    assert max(rows for _, rows in calls) == -(-max(rows for _, rows in whole) // 3)


def test_the_rows_of_an_evaluator_that_fails_are_costed_by_the_island():
    failures = [SystemExit]

    def flaky(plans):
        # Of the first 150 rows, the island keeps 37, and its first evaluator has 38.
        if len(plans) == 38 and failures:
            raise failures.pop()
        return wavy(plans)

    runs = [
        islands.run("tap_20_6_1", objective=flaky, evaluators=count, workers=4, **JOB)
        for count in (4, 1)
    ]
    assert not failures
    assert oracle.essence(runs[0]) == oracle.essence(runs[1])


def test_a_function_that_raises_is_blamed_as_without_evaluators():
    def broken(plans):
        return 1 / 0

    with pytest.raises(islands.InputError, match=r"broken .*raised ZeroDivisionError"):
        islands.run("tap_20_6_1", objective=broken, evaluators=2, workers=2, **JOB)


def test_evaluators_without_a_function_are_pointed_out():
    with pytest.warns(islands.InputWarning, match="evaluators has no effect"):
        islands.run("tap_5_2_1", evaluators=2, **JOB)
