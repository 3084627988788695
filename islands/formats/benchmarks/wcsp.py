"""toulbar2's .wcsp format, for cost functions of up to two variables."""

import re

import numpy as np

from islands.errors import InputError
from islands.formats.benchmarks.wcsp_functions import CostFunctions
from islands.formats.text.files import blaming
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
_DIGITS_TO_ZEROS = str.maketrans("123456789", "000000000")
# Functions of one variable are added up in batches of this number of costs.
_BATCH = 2**22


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
    listed = CostFunctions(numbers, functions, np.array(sizes))
    numbers.finish()
    if shift := _SHIFT.search(title):
        return _problem(name, listed, bound, offset=int(shift[1]), decimals=int(shift[2]))
    return _problem(name, listed, bound, offset=0, decimals=0)


def _split_title(text: str) -> tuple[str, Numbers]:
    # The name may hold what starts a comment elsewhere.
    header = _HEADER.search(text[:100_000])
    if not header:
        text = without_comments(text)
        header = _HEADER.search(text[:100_000])
    if not header:
        raise InputError("line 1: expected a header of a name and four whole numbers")
    # Upper bounds near 2**63 stand for infinity, as do the costs that reach them.
    body = text[header.end() :]
    zeros = body.translate(_DIGITS_TO_ZEROS)
    end = zeros.rfind("0" * 19) + 19  # the pattern is slow, and mostly only the header needs it
    if end >= 19:
        body = re.sub(r"(?<![0-9.,])[0-9]{19,}", str(_FORBIDDEN), body[:end]) + body[end:]
    lines_above = text.count("\n", 0, header.end())  # kept, so that lines keep their numbers
    return header[1], Numbers("\n" * lines_above + body)


def _own_costs(functions: CostFunctions, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """Add up the functions of at most one variable. Returns the costs, and what is forbidden."""
    outside = np.arange(functions.width) >= functions.sizes[:, None]
    forbidden = outside.copy()
    execution = np.zeros(outside.shape, np.int64)
    rough = np.zeros(outside.shape)  # shows where the whole numbers have overflowed
    chosen = np.flatnonzero(functions.arity < 2)
    for batch in np.array_split(chosen, 1 + len(chosen) * functions.width // _BATCH):
        costs = functions.filled(batch, 1)[:, :, 0]
        # A constant is charged to the first variable, whatever its value.
        costs = np.where(functions.arity[batch, None] == 0, costs[:, :1], costs)
        variables = functions.scope[batch, 0]
        np.logical_or.at(forbidden, variables, costs >= bound)
        costs[(costs >= bound) | outside[variables]] = 0
        np.add.at(execution, variables, costs)
        np.add.at(rough, variables, costs.astype(np.float64))
    execution[(rough > 2 * _FORBIDDEN) | (execution > _FORBIDDEN)] = _FORBIDDEN
    return execution, forbidden


def _problem(
    name: str, functions: CostFunctions, bound: int, offset: int, decimals: int
) -> Problem:
    execution, forbidden = _own_costs(functions, bound)
    tables, table_of = functions.tables_of_pairs()
    conflicts = tables >= bound
    execution[0] += offset
    tables[conflicts] = 0
    limit = bound + offset
    peaks = np.append(execution.max(axis=1), tables.max(axis=(1, 2))[table_of])
    binding = bound < _FORBIDDEN and limit <= sum(peaks.tolist())
    return build_problem(
        name,
        GivenCosts(
            Fixed(execution, decimals),
            functions.scope[functions.arity == 2],
            Fixed(tables, decimals),
            table_of=table_of,
        ),
        GivenRules(
            forbidden=forbidden,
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
