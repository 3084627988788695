"""Amounts with suffixes, as they are read and shown."""

import pytest

import islands
from islands.problem.numbers.quantities import quantity, with_suffix


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("31.1gb", 31_100_000_000),
        ("900mb", 900_000_000),
        ("12.5 KB", 12_500),
        ("2gib", 2**31),
        ("249b", 249),
        ("2000m", 2),
        ("1Gb", None),
        ("4g", None),
    ],
)
def test_sizes_in_lower_case_read_as_in_capitals(text, amount):
    assert quantity(text) == amount


def test_b_beside_a_count_could_be_billions():
    assert islands.from_arrays(demands=["249b", "1mb"], capacities=["1gb"]).resources == 1
    with pytest.raises(islands.InputError, match="as in '7G'"):
        islands.from_arrays(demands=["7B", "500M"], capacities=["70B"])


@pytest.mark.parametrize(
    ("amount", "usual", "rounded", "exact"),
    [
        (20000 * 2**20, "Ki", "19.5Gi", "19.5Gi (20000Mi)"),
        (32386520 * 2**10, "Ki", "30.9Gi", "30.9Gi (32386520Ki)"),
        (2048 * 2**20, "Mi", "2048Mi", "2048Mi"),
        (2**29, "Gi", "512Mi", "512Mi"),
        (2 * 10**9, "Gi", "2G", "2G"),
        (60_700_012_749, "G", "60.7G", "60.7G (60700012749)"),
        (19712 * 2**20, "Ki", "19.2Gi", "19.25Gi"),
        (12_500, "G", "12.5k", "12.5k"),
        (249, "G", "249", "249"),
        (1.5, "m", "1500m", "1500m"),
        (128.5, "m", None, None),
    ],
)
def test_an_amount_gets_a_unit_that_suits_it(amount, usual, rounded, exact):
    assert with_suffix(amount, usual, may_round=True) == rounded
    assert with_suffix(amount, usual, may_round=False) == exact


def test_a_load_just_over_its_capacity_reads_differently():
    problem = islands.from_arrays(demands=["32386521Ki"], capacities=["32386520Ki"])
    assert islands.evaluate(problem, [0]).violations[0] == (
        "processor 1 holds 30.9Gi (32386521Ki), over its capacity of 30.9Gi (32386520Ki)"
    )
