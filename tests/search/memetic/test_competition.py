"""How operators share an island's effort."""

import numpy as np
import pytest

from islands.problem.model import OVERLOADED
from islands.search.memetic import competition
from islands.search.population.encoding import UNSCORED


def work_done(gains, works, turns=3000):
    """The share of the work that each operator got, of which the first is the suggested one."""
    records = np.zeros(len(gains), competition.RECORD)
    for _ in range(turns):
        shares = competition.shares_of(records, [n == 0 for n in range(len(gains))], 1000)
        chosen = competition.whose_turn(records, shares, works)
        competition.note_child(records, chosen, shares, works[chosen], gains[chosen])
    return records["work"] / records["work"].sum()


@pytest.mark.slow
def test_work_is_shared_whatever_a_child_takes():
    challenger = competition._LEAST_WEIGHT
    for works in ([10, 10], [10, 1], [1, 10]):
        assert work_done([0, 0], works, 30_000)[1] == pytest.approx(
            challenger / (1 + challenger), rel=0.2
        )


def test_an_operator_that_gains_gets_most_of_the_work():
    shares = work_done([0, 5, 0], [10, 10, 10])
    assert shares[1] > 0.7 > shares[0] > shares[2] > 0


def test_only_a_large_gain_by_its_latest_child_makes_an_operator_a_gaining_one():
    records = np.zeros(1, competition.RECORD)
    verdicts = []
    for gain in (500, 0, 1, 100, 0):
        competition.note_child(records, 0, [1], 1, gain)
        verdicts.append(competition.is_gaining(records[0], 1000))
    assert verdicts == [True, False, False, True, False]


def test_no_gain_counts_until_the_suggested_operator_has_been_tried():
    records = np.zeros(2, competition.RECORD)
    competition.note_child(records, 1, [0, 1], 1, 7)
    assert competition.shares_of(records, [True, False], 100)[1] < 0.1


def test_an_operator_whose_gains_are_forgotten_is_tried_afresh():
    records = np.zeros(2, competition.RECORD)
    competition.note_child(records, 0, [1, 0], 1, 0)
    untried = competition.shares_of(records, [True, False], 100)
    competition.note_child(records, 1, untried, 1, 7)
    assert competition.shares_of(records, [True, False], 100)[1] > 0.5
    competition.forget_gains(records[1])
    assert competition.shares_of(records, [True, False], 100) == untried


@pytest.mark.parametrize(
    ("fresh_costs", "favourites"),
    [
        ([100, 95], [True, False]),
        ([100, 60], [False, True]),
        ([UNSCORED, 60], [True, False]),
        ([OVERLOADED + 5, 60], [False, True]),
        ([OVERLOADED + 5, OVERLOADED + 1], [True, False]),
    ],
)
def test_only_clearly_better_plans_overrule_a_suggestion(fresh_costs, favourites):
    assert competition.favourites_of([True, False], fresh_costs) == favourites
