"""toulbar2's .wcsp format, for cost functions of up to two variables."""

import math
import re
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.text.files import blaming
from islands.formats.text.notation import looks_numeric
from islands.formats.text.number_stream import Numbers, without_comments
from islands.problem.form.rewriting import search_form
from islands.problem.inputs.building import GivenCosts, GivenRules, build_problem
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed
from islands.problem.sizes import check_size

# The format has only whole costs from 0 up, so the problem's name records how ours were shifted.
_SHIFT = re.compile(r"@offset=(-?[0-9]{1,18}),decimals=(-?[0-9]{1,3})$")
_HEADER = re.compile(r"^[^\S\n]*((?!#\s|%\s|//)\S+)(?=(?:[\s;,]+[0-9]+){4})", re.MULTILINE)
_FORBIDDEN = MAX_MAGNITUDE - 1


def read_wcsp(text: str, name: str) -> Problem:
    title, numbers = _split_title(text)
    tasks, largest_domain, functions, bound = numbers.integers(4, "the header's fields")
    with blaming("the header"):
        check_size(tasks, largest_domain)
    sizes = numbers.integers(tasks, "the domain sizes")
    if not 1 <= min(sizes) <= max(sizes) <= largest_domain:
        raise InputError(
            f"{numbers.place(tasks)}: domain sizes must be from 1 to {largest_domain}; "
            "interval variables are not supported"
        )
    network = _Network(sizes, bound)
    for number in range(1, functions + 1):
        network.read_function(numbers, f"cost function {number}")
    numbers.finish()
    if shift := _SHIFT.search(title):
        return network.problem(name, offset=int(shift[1]), decimals=int(shift[2]))
    return network.problem(name, offset=0, decimals=0)


def _split_title(text: str) -> tuple[str, Numbers]:
    # The name may hold what starts a comment elsewhere.
    header = _HEADER.search(text[:100_000])
    if not header:
        text = without_comments(text)
        header = _HEADER.search(text[:100_000])
    if not header:
        raise InputError("line 1: expected a header of a name and four whole numbers")
    # Upper bounds near 2**63 stand for infinity, as do the costs that reach them.
    body = re.sub(r"(?<![0-9.,])[0-9]{19,}", str(_FORBIDDEN), text[header.end() :])
    lines_above = text.count("\n", 0, header.end())  # kept, so that lines keep their numbers
    return header[1], Numbers("\n" * lines_above + body)


class _Function(NamedTuple):
    """A cost function, as the file gives it. Its table is filled in only once the count of
    tables has passed the check of size."""

    shape: tuple[int, ...]
    default: int
    cells: bytes
    costs: bytes

    def table(self) -> np.ndarray:
        table = np.full(self.shape, self.default, np.int64)
        table.flat[np.frombuffer(self.cells, np.int64)] = np.frombuffer(self.costs, np.int64)
        return table


def _fault(numbers: Numbers, what: str, cause: str) -> InputError:
    return InputError(f"{numbers.place(1)}: {what} {cause}")


def _read_tuples(
    numbers: Numbers, what: str, shape: tuple[int, ...], default: int, count: int
) -> _Function:
    listed = numbers.integers(count * (len(shape) + 1), f"the tuples of {what}")
    rows = np.array(listed, dtype=np.int64).reshape(count, len(shape) + 1)
    values = rows[:, :-1]
    if ((values < 0) | (values >= shape)).any():
        raise _fault(numbers, what, "has a tuple with a value outside its variable's domain")
    cells = np.ravel_multi_index(tuple(values.T), shape) if shape else np.zeros(count, int)
    if len(np.unique(cells)) < count:
        raise _fault(numbers, what, "gives the same tuple twice")
    if rows[:, -1].min(initial=0) < 0 or (default < 0 and count < math.prod(shape)):
        raise _fault(numbers, what, "has a negative cost")
    order = np.argsort(cells)
    listing = (each[order].astype(np.int64).tobytes() for each in (cells, rows[:, -1]))
    return _Function(shape, default, *listing)


class _Network:
    def __init__(self, sizes: list[int], bound: int) -> None:
        self.sizes = sizes
        self.bound = bound
        self.width = max(sizes)
        self.execution = np.zeros((len(sizes), self.width), dtype=np.int64)
        self.forbidden = np.arange(self.width) >= np.array(sizes)[:, None]
        self.shared: list[_Function] = []
        self.pairs: list[list[int]] = []
        self.table_of: list[int] = []
        self.tables: dict[_Function, int] = {}

    def read_function(self, numbers: Numbers, what: str) -> None:
        (arity,) = numbers.integers(1, f"the fields of {what}")
        if abs(arity) > 2:
            raise _fault(
                numbers, what, f"has arity {abs(arity)}; only arity 0, 1 and 2 are supported"
            )
        *scope, default = numbers.integers(abs(arity) + 1, f"the fields of {what}")
        if len(set(scope)) < len(scope) or not all(0 <= v < len(self.sizes) for v in scope):
            raise _fault(
                numbers,
                what,
                f"has scope {scope}; it needs distinct variables below {len(self.sizes)}",
            )
        if default == -1 and numbers.peek() and not looks_numeric(numbers.peek()):
            raise _fault(
                numbers,
                what,
                f"is the keyword function {quoted(numbers.peek())}, which is not supported",
            )
        (count,) = numbers.integers(1, f"the fields of {what}")
        shape = tuple(self.sizes[variable] for variable in scope)
        if count < 0:
            if -count > len(self.shared) or self.shared[-count - 1].shape != shape:
                raise _fault(
                    numbers, what, f"uses shared table {-count}, but none of its size is defined"
                )
            function = self.shared[-count - 1]
        else:
            function = _read_tuples(numbers, what, shape, default, count)
        if arity < 0:
            self.shared.append(function)
        self._add(scope, function)

    def _add(self, scope: list[int], function: _Function) -> None:
        if len(scope) == 2:
            self.pairs.append(scope)
            self.table_of.append(self.tables.setdefault(function, len(self.tables)))
            check_size(len(self.sizes), self.width, len(self.tables))
            return
        costs = function.table()
        # A constant is charged to the first variable, whatever its value.
        variable = scope[0] if scope else 0
        row = np.s_[variable, : self.sizes[variable]]
        self.forbidden[row] |= costs >= self.bound
        self.execution[row] += np.where(costs >= self.bound, 0, costs)
        self.execution[row] = np.minimum(self.execution[row], _FORBIDDEN)

    def _filled_tables(self) -> tuple[np.ndarray, np.ndarray]:
        distinct = dict[bytes, int]()
        numbers = []
        for function in self.tables:
            table = np.zeros((self.width, self.width), np.int64)
            table[: function.shape[0], : function.shape[1]] = function.table()
            numbers.append(distinct.setdefault(table.tobytes(), len(distinct)))
        tables = np.frombuffer(b"".join(distinct), np.int64).reshape(-1, self.width, self.width)
        return tables, np.array(numbers, np.int64)[self.table_of]

    def problem(self, name: str, offset: int, decimals: int) -> Problem:
        tables, table_of = self._filled_tables()
        conflicts = tables >= self.bound
        self.execution[0] += offset
        tables = np.where(conflicts, 0, tables)
        limit = self.bound + offset
        peaks = [*self.execution.max(axis=1), *tables.max(axis=(1, 2))[table_of]]
        binding = limit <= sum(map(int, peaks)) and self.bound < _FORBIDDEN
        return build_problem(
            name,
            GivenCosts(
                Fixed(self.execution, decimals),
                np.array(self.pairs),
                Fixed(tables, decimals),
                table_of=table_of,
            ),
            GivenRules(
                forbidden=self.forbidden,
                conflicts=conflicts,
                cost_limit=Fixed(np.array(limit), decimals) if binding else None,
            ),
        )


def wcsp_offset(problem: Problem) -> int:
    """Return what to add to a cost of the written file to get ours, in units of the last
    decimal."""
    return sum(int(costs.min(initial=0)) for _, costs, _ in _functions(problem))


def write_wcsp(problem: Problem) -> str:
    if not problem.exact:
        raise InputError("a .wcsp file cannot hold these numbers exactly; write .lp or .json")
    functions = _functions(problem)
    offset = wcsp_offset(problem)
    highest_total = sum(int(costs.max()) for _, costs, _ in functions)
    limit = highest_total + 1 if problem.cost_limit is None else problem.cost_limit
    bound = max(limit - offset, 0)
    title = re.sub(r"[^A-Za-z0-9_.-]", "_", problem.name) or "problem"
    if offset or problem.decimals:
        title += f"@offset={offset},decimals={problem.decimals}"
    lines = [
        f"{title} {problem.tasks} {problem.processors} {len(functions)} {bound}",
        " ".join(str(problem.processors) for _ in range(problem.tasks)),
    ]
    for scope, costs, illegal in functions:
        shifted = np.where(illegal, bound, costs - costs.min(initial=0))
        tuples = np.column_stack([np.argwhere(shifted), shifted[shifted != 0]]).tolist()
        lines.append(" ".join(map(str, [len(scope), *scope, 0, len(tuples)])))
        lines.extend(" ".join(map(str, row)) for row in tuples)
    return "\n".join(lines) + "\n"


def _functions(problem: Problem) -> list[tuple[list[int], np.ndarray, np.ndarray | np.bool_]]:
    form = search_form(problem, "pairs").problem
    forbidden = form.forbidden
    conflicts = form.conflicts
    unary = [
        ([task], costs, np.False_ if forbidden is None else forbidden[form.row_of[task]])
        for task, costs in enumerate(form.execution_rows)
    ]
    binary = [
        (pair, weight * form.tables[table], np.False_ if conflicts is None else conflicts[table])
        for pair, weight, table in zip(
            form.pairs.tolist(), form.weights, form.table_of, strict=True
        )
    ]
    return unary + binary
