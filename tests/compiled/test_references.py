"""Named tuples that compiled code gets by reference."""

import sys
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from islands.compiled import jit
from islands.compiled.pipeline import KernelCompiler
from islands.compiled.references import type_of


class Pair(NamedTuple):
    low: int
    high: float


class Inner(NamedTuple):
    flag: bool
    table: np.ndarray
    record: Any


class Outer(NamedTuple):
    small: np.uint8
    inner: Inner
    pair: Pair
    strided: np.ndarray


def sample(table=None):
    record = np.array([(5, 0.25)], [("count", "i8"), ("share", "f8")])[0]
    table = np.arange(6, dtype=np.int32).reshape(2, 3) if table is None else table
    return Outer(np.uint8(200), Inner(True, table, record), Pair(-3, 0.5), np.arange(10.0)[::3])


def compiled(function):
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **jit.OPTIONS)(function)
    dispatcher.typeof_pyval = type_of
    return dispatcher


def test_every_kind_of_field_is_read_and_arrays_are_written_in_place():
    def work(outer, out):
        low, high = outer.pair
        out[0], out[1], out[2], out[3] = outer.small, outer.inner.flag, low, high
        out[4], out[5] = outer.inner.table[1, 2], outer.strided[3]
        outer.inner.table[0, 1] += outer.inner.record.count
        outer.inner.record.share *= 2

    outer, out = sample(), np.zeros(6)
    counts = sys.getrefcount(outer.inner.table), sys.getrefcount(outer.strided)
    compiled(work)(outer, out)
    assert out.tolist() == [200, 1, -3, 0.5, 5, 9]
    assert (outer.inner.table[0, 1], outer.inner.record["share"]) == (6, 0.5)
    assert (sys.getrefcount(outer.inner.table), sys.getrefcount(outer.strided)) == counts


def test_tuples_of_one_class_with_other_arrays_get_code_of_their_own():
    first = compiled(lambda outer: outer.inner.table[1, 0])
    assert [first(sample()), first(sample(np.full((2, 2), 1.5)))] == [3, 1.5]
    assert len({kind.mangling_args for (kind,) in first.signatures}) == 2


def test_a_field_that_is_not_there_is_refused_when_compiling():
    with pytest.raises(numba.TypingError, match="missing"):
        compiled(lambda outer: outer.missing)(sample())
