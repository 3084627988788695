"""Regular machines, such as `mesh:8x8`."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.options.checks import Range
from islands.problem.numbers.fixed_point import Fixed, from_decimals
from islands.problem.numbers.percentages import is_percentage, number_of, percentage_text
from islands.problem.sizes import MAX_PROCESSORS

_NUMBER = r"[0-9]{1,15}(?:\.[0-9]{1,9})?"
_SPECIFICATION = re.compile(
    rf"(flat|mesh|torus|tree):([0-9]{{1,9}}(?:x[0-9]{{1,9}}){{0,11}})(?::({_NUMBER}(?:,{_NUMBER})*))?"
)


class Machine(NamedTuple):
    """What --machine and --imbalance say, either of which may be missing, and which resources
    other options name."""

    distances: Fixed | None = None
    imbalance: float | None = None
    named: tuple[str, ...] = ()  # resources that are kept even if they have no capacities
    unbalanced: str | None = None  # one of those, for which the machine sets none

    @property
    def is_given(self) -> bool:
        return self.distances is not None or self.imbalance is not None

    @property
    def processors(self) -> int:
        return self.distances.units.shape[1] if self.distances else 0

    def check_fits(self, processors: int, *, has_distances: bool) -> None:
        if has_distances:
            raise InputError("there are distances already, so no machine can be given")
        if processors not in (0, self.processors):
            raise InputError(
                f"there are {processors} processors, and the machine has {self.processors}"
            )


def machine_of(specification: Any = None, imbalance: Any = None) -> Machine:
    if imbalance is not None:
        imbalance = _checked_imbalance(imbalance)
    return Machine(None if specification is None else _distances(specification), imbalance)


def _checked_imbalance(given: Any) -> float:
    number = number_of("imbalance", given, "3% or 0.03")
    imbalance: float = Range(float, 0, math.inf).checked("imbalance", number)
    if 1 <= imbalance < math.inf and not is_percentage(given):
        raise InputError(
            f"imbalance is {imbalance:g}; write {imbalance:g}% for so many per cent, or "
            f"{percentage_text(imbalance)} to allow {1 + imbalance:g} times the mean load"
        )
    return imbalance


def _distances(specification: Any) -> Fixed:
    match = _SPECIFICATION.fullmatch(
        re.sub(r"\s", "", str(specification).lower().replace("×", "x"))
    )
    # A tree, and nothing else, lists its distances. A flat machine has one size.
    if (
        not match
        or (match[1] == "tree") != bool(match[3])
        or (match[1] == "flat" and "x" in match[2])
    ):
        raise InputError(
            f"the machine is {quoted(specification)}; write it as flat:8, mesh:8x8, torus:4x4x4 "
            "or tree:4x4x4:1,10,100"
        )
    kind = match[1]
    sizes = [int(size) for size in match[2].split("x")]
    count = math.prod(sizes)
    if not 1 <= count <= MAX_PROCESSORS:
        raise InputError(
            f"the machine has {count:,} processors; it must have from 1 to {MAX_PROCESSORS:,}"
        )
    if kind in ("mesh", "torus"):
        return _grid_distances(sizes, wraps=kind == "torus")
    return _tree_distances(sizes, match[3] or "1")


def _grid_distances(sizes: list[int], *, wraps: bool) -> Fixed:
    table = np.zeros((1, 1), np.int64)
    for size in sizes:
        steps = np.abs(np.arange(size)[:, None] - np.arange(size))
        if wraps:
            steps = np.minimum(steps, size - steps)
        table = (table[:, None, :, None] + steps[:, None, :]).reshape(len(table) * size, -1)
    return Fixed(table[None])


def _tree_distances(sizes: list[int], listed: str) -> Fixed:
    distances = from_decimals([Decimal(text) for text in listed.split(",")])
    if len(distances.units) != len(sizes):
        raise InputError(f"the tree has {len(sizes)} sizes and {len(distances.units)} distances")
    branch = np.arange(math.prod(sizes))
    table = np.zeros((len(branch), len(branch)), distances.units.dtype)
    for size, distance in zip(sizes, distances.units, strict=True):
        table[branch[:, None] != branch] = distance
        branch //= size
    return distances.holding(table[None])
