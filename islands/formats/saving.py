"""Saving an instance. Each format lists the rules that it holds, and any other is refused."""

import math
import os
import textwrap
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from islands.errors import InputError
from islands.formats.benchmarks import plain_numbers
from islands.formats.benchmarks.wcsp import write_wcsp
from islands.formats.json_writer import write_document
from islands.formats.tables.reader import TABLES
from islands.formats.tables.sheets import csv_text
from islands.formats.tables.workbooks import workbook_bytes
from islands.formats.tables.writer import tables_of
from islands.formats.text.files import blaming, refuse_existing, stem_and_suffix, write_file
from islands.problem.form.rewriting import search_form
from islands.problem.linear_model import LinearModel
from islands.problem.model import Problem, counting_names
from islands.problem.numbers.fixed_point import to_text
from islands.problem.rules.apart import APART, APART_IN_DOMAINS
from islands.problem.rules.capacities import CAPACITIES
from islands.problem.rules.catalogue import Supported, unsupported
from islands.problem.rules.conflicts import CONFLICTS
from islands.problem.rules.cost_limit import COST_LIMIT
from islands.problem.rules.distance_limits import DISTANCE_LIMITS
from islands.problem.rules.group_limits import GROUP_LIMITS
from islands.problem.rules.move_limit import MOVE_LIMIT
from islands.problem.rules.moved_sizes import MOVED_SIZES
from islands.problem.rules.moves import MOVES
from islands.problem.rules.objectives import MAKESPAN, OBJECTIVE
from islands.problem.rules.placements import PLACEMENTS
from islands.problem.rules.prices import PRICES
from islands.problem.rules.together import TOGETHER
from islands.problem.rules.together_in_domains import TOGETHER_IN_DOMAINS
from islands.problem.rules.varying_demands import VARYING_DEMANDS
from islands.problem.sizes import check_size
from islands.problem.tallies import Shape

# CPLEX reads lines of up to 560 characters, and some solvers fewer.
_WIDTH = 255
Files = dict[Path, str | bytes]


def write_lp(problem: Problem) -> str:
    """Name the variables x_i_k, y_p_k_l and so on, with tasks, pairs and processors from 1."""
    check_size(problem.tasks, problem.processors, 10 * len(problem.pairs))
    limit = problem.given_limit
    has_peak = OBJECTIVE.is_in(problem)
    model = LinearModel(problem, needs_total=not has_peak or limit is not None)
    costs = model.arrays()["costs"]
    decimals = problem.given_terms.execution.decimals
    if has_peak and (peak := search_form(problem, "kept").problem.peak):
        is_limited = peak.divisors < np.inf
        rows = model.add_loads(peak, np.where(is_limited, 0, peak.largest_loads()))
        room = np.where(is_limited, peak.divisors, 0) * float(1 / peak.unit / Fraction(peak.steps))
        model.minimise_only(rows, -room, np.inf)
    arrays = model.arrays()
    names = [
        "_".join([letter, *(str(n + 1) for n in (labels[first], *places))])
        for letter, labels, numbers in model.variables
        for first, *places in np.ndindex(numbers.shape)
    ]

    def total(columns: np.ndarray, values: np.ndarray, decimals: int) -> str:
        terms = zip(columns.tolist(), values.tolist(), strict=True)
        text = " ".join(f"{'-+'[c >= 0]} {to_text(abs(c), decimals)} {names[n]}" for n, c in terms)
        return text or f"0 {names[0]}"

    whole = total(np.arange(len(costs)), costs, decimals)
    rules = []
    spans = pairwise([*arrays["starts"].tolist(), len(arrays["columns"])])
    limits = (arrays[name].tolist() for name in ("low", "high", "decimals"))
    for (first, end), low, high, places in zip(spans, *limits, strict=True):
        terms = total(arrays["columns"][first:end], arrays["values"][first:end], int(places))
        rules.append(f"{terms} {'=' if low == high else '<='} {to_text(high, int(places))}")
    if limit:
        highest = (
            limit.units.item() - 1 if limit.exact else math.nextafter(limit.units[0], -math.inf)
        )
        rules.append(f"{whole} <= {to_text(highest, limit.decimals)}")
    lines = [
        *(f"\\ task {i}: {name!a}"[:_WIDTH] for i, name in enumerate(problem.task_names or (), 1)),
        *(
            f"\\ processor {k}: {name!a}"[:_WIDTH]
            for k, name in enumerate(problem.processor_names or (), 1)
        ),
        "Minimize",
        _wrapped(f"cost: {names[-1] if has_peak else whole}"),
        "Subject To",
        *(_wrapped(f"r{number}: {rule}") for number, rule in enumerate(rules, 1)),
        *["Bounds", f" {names[-1]} free"] * (problem.objective == MAKESPAN),
        "Binary",
        _wrapped(" ".join(names[: arrays["binaries"]])),
        "End",
    ]
    return "\n".join(lines) + "\n"


def _wrapped(line: str) -> str:
    if len(line) < _WIDTH:
        return f" {line}"
    lines = textwrap.wrap(line, _WIDTH - 1, break_long_words=False, break_on_hyphens=False)
    return "\n".join(f" {each}" for each in lines)


class Writer(NamedTuple):
    subject: str  # of the sentence "... cannot hold"
    files: Callable[[Problem, Path], Files]
    rules: Supported
    holds_names: bool = True


def _one_file(content: Callable[[Problem], str | bytes]) -> Callable[[Problem, Path], Files]:
    return lambda problem, path: {path: content(problem)}


def _workbook(problem: Problem) -> bytes:
    return workbook_bytes(tables_of(problem))


def _folder(problem: Problem, folder: Path) -> Files:
    files: Files = {
        folder / f"{title}.csv": csv_text(rows) for title, rows in tables_of(problem).items()
    }
    _refuse_stale_tables(folder, files)
    return files


_OF_TABLES = (
    CAPACITIES,
    PLACEMENTS,
    APART,
    TOGETHER,
    PRICES,
    APART_IN_DOMAINS,
    TOGETHER_IN_DOMAINS,
    DISTANCE_LIMITS,
    VARYING_DEMANDS,
    GROUP_LIMITS,
)
_OF_WCSP = (PLACEMENTS, CONFLICTS, APART, COST_LIMIT)
_OF_JSON = (*_OF_TABLES, CONFLICTS, COST_LIMIT, MOVES, MOVE_LIMIT, MOVED_SIZES, OBJECTIVE)
WRITERS = {
    ".tap": Writer("a .tap file", _one_file(plain_numbers.write_tap), (), holds_names=False),
    ".dat": Writer(
        "a .dat file", _one_file(plain_numbers.write_elloumi), (CAPACITIES,), holds_names=False
    ),
    ".txt": Writer(
        "a .txt file", _one_file(plain_numbers.write_cordeau), (CAPACITIES,), holds_names=False
    ),
    ".wcsp": Writer("a .wcsp file", _one_file(write_wcsp), _OF_WCSP, holds_names=False),
    ".lp": Writer("an .lp file", _one_file(write_lp), (*_OF_JSON, *Shape)),
    ".json": Writer("a .json file", _one_file(write_document), _OF_JSON),
    ".xlsx": Writer("tables", _one_file(_workbook), _OF_TABLES),
    "": Writer("tables", _folder, _OF_TABLES),
}


def save(
    problem: Problem,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    drop_names: bool = False,
) -> None:
    """Write the format that the name's ending stands for, or a folder of tables if it has none.

    Refuses if anything would be lost. `drop_names` allows a format that has no names.
    """
    path = Path(path)
    if not overwrite:
        refuse_existing(path)
    with blaming(path):
        if (writer := WRITERS.get(stem_and_suffix(path)[1])) is None:
            endings = ", ".join(filter(None, WRITERS))
            raise InputError(f"the name must end in {endings}, or in nothing for a folder")
        if lost := unsupported(problem, writer.rules):
            titles = ", nor ".join(rule.title for rule in lost)
            advice = "; write .json" if all(rule in _OF_JSON for rule in lost) else ""
            raise InputError(f"{writer.subject} cannot hold {titles}{advice}")
        files = writer.files(problem, path)
        if _has_names(problem) and not (writer.holds_names or drop_names):
            raise InputError(
                f"{writer.subject} cannot hold names; give --drop-names to number them"
            )
    for file, content in files.items():
        write_file(file, content)


def _has_names(problem: Problem) -> bool:
    return (
        problem.task_labels != counting_names(problem.tasks)
        or problem.processor_labels != counting_names(problem.processors)
        or bool(problem.domains)
    )


def _refuse_stale_tables(folder: Path, written: Iterable[Path]) -> None:
    for stale in {folder / f"{title}.csv" for title in TABLES} - set(written):
        if stale.exists():
            raise InputError(f"{stale.name} would become part of the new instance; remove it first")
