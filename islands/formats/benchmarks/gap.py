"""OR-Library's generalized assignment problems, which only their count of numbers tells apart.

An instance is M and N, M rows of N costs, M rows of N demands, and M capacities. A file of several
begins with their count.
"""

import numpy as np

from islands.errors import warn_and_repeat
from islands.formats.text.files import blaming
from islands.formats.text.number_stream import Numbers
from islands.problem.inputs.building import build_problem
from islands.problem.model import Problem, uniform_distances
from islands.problem.rules.capacities import Resource
from islands.problem.sizes import check_size

# The files of Osman's small problems, whose costs are profits.
_MAXIMISED = [f"gap{number}" for number in range(1, 13)]


def count_instances(text: str) -> int | None:
    """Return the count that a file begins with, 0 for a lone instance, or None for another file."""
    if not all(map(_is_size, text[:1000].split()[:2])):
        return None
    words = text.split()
    for first in (0, 1):
        end, count = first, 0
        while end + 2 < len(words) and all(_is_size(word) for word in words[end : end + 2]):
            processors, tasks = map(int, words[end : end + 2])
            end, count = end + 2 + processors * (2 * tasks + 1), count + 1
        if end == len(words) and count and count == (int(words[0]) if first else 1):
            return count * first
    return None


def _is_size(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) < 9 and int(word) > 0


def read_gap(text: str, name: str, count: int) -> list[Problem]:
    """Read as many instances as `count_instances` says. Those of one file are numbered from 1."""
    numbers = Numbers(text)
    numbers.take(min(count, 1), "the count of instances")
    if name.lower() in _MAXIMISED:
        caveat = "its costs were minimised, and its published values are maxima"
        warn_and_repeat(f"{name}: {caveat}", caveat)
    names = [f"{name}_{n + 1}" for n in range(count)] if count > 1 else [name]
    return [_read_one(numbers, each) for each in names]


def _read_one(numbers: Numbers, name: str) -> Problem:
    processors, tasks = numbers.integers(2, "the counts of processors and tasks")
    with blaming("the header"):
        check_size(tasks, processors)
    costs, demands = (
        numbers.take(processors * tasks, what).reshape(processors, tasks).transposed()
        for what in ("the costs", "the demands")
    )
    capacities, varying = numbers.take(processors, "the capacities"), (np.arange(tasks), demands)
    resource = Resource(demands.holding(demands.units[:, 0]), capacities, varying=varying)
    return build_problem(
        name, costs, np.zeros((0, 2)), uniform_distances(processors), resources=[resource]
    )
