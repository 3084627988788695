"""How the level, or the margin, of `enough` is written."""

import itertools
import shutil

import pytest

import islands

NO_SHARE = {"capacities": None, "machine": "flat:2"}


def full_host(**more):
    """The first of two hosts is full, and the mean load is 50 %."""
    arrays = {"demands": [5, 3, 2], "capacities": [10, 10], "objective": "peak:demand"}
    return islands.from_arrays(**arrays | more)


@pytest.mark.parametrize("enough", ["80%", " 80 % ", "0.8", 0.8])
def test_a_percentage_is_a_level(enough):
    solution = islands.solve(full_host(), current=[0, 0, 0], enough=enough)
    assert (solution.enough, len(solution.moved)) == (0.8, 1)
    assert solution.cost <= 0.8


@pytest.mark.parametrize(("enough", "level"), [("+20%", 0.6), ("+0%", 0.5), ("50%", 0.5), (1, 1)])
def test_margins_and_the_ends_of_the_range(enough, level):
    assert islands.solve(full_host(), enough=enough).enough == pytest.approx(level)


def test_a_peak_that_is_no_share_takes_a_plain_level():
    assert islands.solve(full_host(**NO_SHARE), enough="8").enough == 8


@pytest.mark.parametrize(
    ("enough", "more", "message"),
    [
        (80, {}, "as in 80% or 0.8"),
        ("80", {}, "as in 80% or 0.8"),
        ("3%", {}, r"mean load is 50 %; write \+3%"),
        ("3%", NO_SHARE, r"no share of a capacity; write \+3%"),
        ("80%", {"objective": "makespan"}, r"no share of a capacity; write \+80%"),
        ("+0.1", {}, "a margin as a percentage"),
        ("+x%", {}, "write it as in"),
        ("nan%", {}, "must be a number"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(enough, more, message):
    with pytest.raises(islands.InputError, match=message):
        islands.solve(full_host(**more), enough=enough)


@pytest.mark.parametrize("repeats_the_command", [False, True])
def test_a_margin_that_was_stored_without_its_sign_is_a_margin(
    repeats_the_command, fixtures, tmp_path
):
    """The job was given "3%", and stopped before it had found the lowest peak."""
    folder = shutil.copytree(fixtures / "store_v5_margin", tmp_path / "out")
    if repeats_the_command:
        job = {"objective": "peak:cpu", "enough": "+3%", "islands": 1, "backend": "local"}
        solution = islands.solve("calls_8_3_1", out=folder, resume=True, **job)
    else:
        solution = islands.resume(folder, backend="local")
    plans = list(itertools.product(range(3), repeat=8))
    lowest = islands.load("calls_8_3_1", objective="peak:cpu").costs_of(plans).min()
    assert solution.enough == pytest.approx(1.03 * lowest)
