"""The tables that show one assignment. Those of a large problem are summaries."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_HALF_EVEN, Context
from typing import Any

import numpy as np

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.problem.numbers.quantities import with_suffix
from islands.problem.objective import Evaluation
from islands.problem.rules.moves import paid_for_moves, sizes_of_moves
from islands.problem.rules.objectives import (
    MAKESPAN,
    TOTAL,
    has_capacities,
    objective_loads,
    peak_resources,
)
from islands.problem.rules.options import listed
from islands.problem.rules.prices import PRICES, prices_of
from islands.problem.rules.resources import resource_loads, resource_named, written_capacities
from islands.report.numerals import cost_text
from islands.report.table import Table, paragraphs

_LISTED_TASKS = 200
_LISTED_PROCESSORS = 64
_SUMMARY_ROWS = 15
_CAVEATS_SHOWN = 4
# Each takes three columns beside a current plan, so more would not fit on a screen.
_COMPARED_RESOURCES = 3
_RESOURCES_BESIDE_A_CHART = 4
_ALL_OF_THEM = "--csv FILE and --json give them all."


def placements(problem: Problem, where: np.ndarray, most: int = _LISTED_TASKS) -> list[Table]:
    if problem.tasks > most:
        return [paragraphs(f"{problem.tasks:,} tasks are too many to list here: {_ALL_OF_THEM}")]
    rows = [
        [task, problem.processor_labels[k]]
        for task, k in zip(problem.task_labels, where, strict=True)
    ]
    return [Table(["task", "processor"], rows, labels=2)]


def totals(
    problem: Problem,
    costs: Any,
    where: np.ndarray,
    notes: Sequence[str],
    current: Mapping[str, Any] | None = None,
) -> Table:
    """`costs` is an `Evaluation` or a `Solution`, and `current` has the same for the current
    plan."""
    charged = paid_for_moves(problem, where)
    parts = {"execution": costs.execution - charged, "communication": costs.communication}
    if PRICES.is_in(problem):
        parts["prices"] = costs.prices
    suffix = ""
    if isinstance(problem.move_cost, str):
        suffix = problem.suffix_of(resource_named(problem, problem.move_cost, "the move cost"))
    rows = [[part, cost_text(cost)] for part, cost in parts.items()]
    if problem.move_cost is not None:
        rows.append(["moves", _amount_text(charged, suffix)])
    rows.append(["total", _amount_text(costs.total, suffix if charged == costs.total else "")])
    if costs.objective != TOTAL:
        rows.append([costs.objective, objective_text(problem, costs.cost)])
    if current is None:
        return Table([problem.name, "cost"], rows, notes)
    before = {name: cost_text(current[name]) for name in (*parts, "total")} | {"moves": "0"}
    before[problem.objective] = objective_text(problem, current["cost"])
    rows = [[*row, before.get(row[0], "-")] for row in rows]
    notes = [*about_the_current_plan(problem, current), *notes]
    return Table([problem.name, "cost", "current plan"], rows, notes)


def objective_text(problem: Problem, value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Write a share as a percentage, and a load in its user's unit."""
    resources = peak_resources(problem)
    if not resources:
        return cost_text(value)
    if not has_capacities(problem, resources[0]):
        return _amount_text(value, problem.suffix_of(resources[0]))
    return f"{Context(4, rounding).create_decimal(f'{100 * value:.12g}').normalize():f} %"


def about_the_current_plan(problem: Problem, current: Mapping[str, Any] | None) -> list[str]:
    if current is None:
        return []
    verb = "costs" if problem.objective == TOTAL else "reaches"
    faults = current["violations"]
    start = f"The current plan {verb} {objective_text(problem, current['cost'])}, and is"
    if not faults:
        return [f"{start} feasible."]
    more = f" (and {len(faults) - 1:,} more)" if len(faults) > 1 else ""
    return [f"{start} not feasible: {faults[0]}{more}."]


def caveats(problem: Problem) -> str:
    """Return the end of an answer's last line, so that no verdict stands without what was ignored,
    or without a change to the default imbalance."""
    notes = list(problem.caveats[:_CAVEATS_SHOWN])
    if problem.widened_imbalance:
        notes.insert(0, f"the imbalance had to be {100 * problem.widened_imbalance:.0f} %")
    hidden = len(problem.caveats) - _CAVEATS_SHOWN
    if hidden > 0:
        notes.append(f"and {hidden:,} more, which --json lists")
    return f" Note: {'; '.join(notes)}." if notes else ""


def evaluation(problem: Problem, assignment: list[int], answer: Evaluation) -> list[Table]:
    notes = [f"Not feasible: {violation}." for violation in answer.violations[:_SUMMARY_ROWS]]
    if hidden := len(answer.violations) - len(notes):
        notes.append(f"{hidden:,} more rules are broken: --json lists them all.")
    *notes, last = notes or ["Feasible."]
    where = np.array(assignment)
    return [
        *placements(problem, where),
        loads(problem, where),
        totals(problem, answer, where, [*notes, last + caveats(problem)]),
    ]


def shares_used(problem: Problem, where: np.ndarray) -> np.ndarray:
    """Return each resource's load over its capacity, on each processor."""
    used = [load.floats() for load in resource_loads(problem, where)]
    room = [written_capacities(problem, r).floats() for r in range(problem.resources)]
    shape = -1, problem.processors
    return np.array(used).reshape(shape) / np.maximum(room, 1e-200).reshape(shape)


def resource_titles(problem: Problem) -> Sequence[str]:
    return ["load"] if _has_one_unnamed_resource(problem) else problem.resource_labels


def _has_one_unnamed_resource(problem: Problem) -> bool:
    return problem.resources == 1 and not problem.resource_names


def _resource_columns(
    problem: Problem, r: int, plans: Mapping[str, np.ndarray], has_shares: bool
) -> dict[str, list[str]]:
    """Give a resource's loads under each plan, and last its capacities."""
    suffix = problem.suffix_of(r)
    capacities = written_capacities(problem, r).numbers()
    columns = {}
    for when, plan in plans.items():
        amounts = zip(resource_loads(problem, plan)[r].numbers(), capacities, strict=True)
        cells = [
            _load_text(load, capacity, suffix) if has_shares else _amount_text(load, suffix)
            for load, capacity in amounts
        ]
        columns[resource_titles(problem)[r] + when] = cells
    title = "capacity" if _has_one_unnamed_resource(problem) else "of"
    columns[title] = [_amount_text(capacity, suffix) for capacity in capacities]
    return columns


def _load_text(load: float, capacity: float, suffix: str) -> str:
    text = _amount_text(load, suffix)
    return f"{text} ({100 * load / capacity:.1f} %)" if 0 < capacity < np.inf else text


def fullness(problem: Problem, where: np.ndarray) -> np.ndarray:
    if problem.objective != TOTAL:
        return objective_loads(problem, where).floats()
    if problem.resources:
        return np.asarray(shares_used(problem, where).max(axis=0))
    return np.bincount(where[where >= 0], minlength=problem.processors)


def loads(problem: Problem, where: np.ndarray, has_chart: bool = False) -> Table:
    """Tabulate the processors, fullest first, and with a current plan before and after. Beside
    a chart, which shows every resource's shares, it is narrower."""
    plans = (
        {"": where} if problem.current is None else {" before": problem.current, " after": where}
    )
    counts = np.bincount(where, minlength=problem.processors)
    notes = []
    header = ["processor", "tasks" if problem.resources else "load (tasks)"]
    columns = [list(map(str, counts))]
    resources = list(range(problem.resources))
    most_resources = _RESOURCES_BESIDE_A_CHART if has_chart else problem.resources
    if problem.current is not None:
        most_resources = _COMPARED_RESOURCES
    if problem.resources > most_resources:
        named = peak_resources(problem)
        highest = shares_used(problem, where).max(axis=1)
        resources.sort(key=lambda r: (r not in named, -highest[r]))
        resources = resources[:most_resources]
        notes.append(
            f"{len(resources)} of {problem.resources} resources; --json has all the loads."
        )
    for r in resources:
        own = _resource_columns(problem, r, plans, has_shares=not has_chart)
        header += own.keys()
        columns += own.values()
    if problem.objective == MAKESPAN:
        for when, plan in plans.items():
            header.append("time" + when)
            columns.append([*map(cost_text, objective_loads(problem, plan).numbers())])
    if prices := prices_of(problem):
        header.append("price paid")
        paid = prices.holding(np.where(counts > 0, prices.units, 0))
        columns.append([*map(cost_text, paid.numbers())])
    if unused := int((counts == 0).sum()):
        verb = "is" if unused == 1 else "are"
        notes.append(f"{unused:,} of {problem.processors:,} processors {verb} unused.")
    shown = np.lexsort([-fullness(problem, plan) for plan in plans.values()])
    if problem.processors > _LISTED_PROCESSORS:
        shown = shown[:_SUMMARY_ROWS]
        notes.insert(0, f"The fullest of {problem.processors:,} processors.")
    rows = [
        [
            problem.processor_labels[k],
            *(labels[k] for _, labels in problem.domains),
            *(each[k] for each in columns),
        ]
        for k in shown.tolist()
    ]
    header[1:1] = dict(problem.domains)
    return Table(header, rows, notes, labels=1 + len(problem.domains))


def _amount_text(amount: float, suffix: str) -> str:
    if amount == np.inf:
        return "no limit"
    return with_suffix(amount, suffix, may_round=True) or cost_text(amount)


def moves(
    problem: Problem, moved: Sequence[dict[str, Any]] | None, most: int = _LISTED_TASKS
) -> list[Table]:
    if moved is None:
        return []
    shown = moved if len(moved) <= most else moved[:_SUMMARY_ROWS]
    rows = [[m["task"], m["from"] or "(gone)", m["to"], str(m["wave"] or "none")] for m in shown]
    note = "1 task moves." if len(moved) == 1 else f"{len(moved):,} tasks move."
    waves = max((move["wave"] or 0 for move in moved), default=0)
    if waves > 1:
        note += f" Make the {waves:,} waves in turn; the moves of one may run at once."
    if stuck := sum(move["wave"] is None for move in moved):
        note += (
            f" {stuck:,} {'has' if stuck == 1 else 'have'} no wave: no order was found that keeps "
            "within the capacities and keeps groups apart. Stop such a task before it moves."
        )
    if len(shown) < len(moved):
        note += " --moves FILE and --json list them all."
    table = Table(["moves", "from", "to", "wave"] if rows else [], rows, [note], labels=3)
    return [table, _waves(problem, moved)] if moved and problem.resources else [table]


def new_and_gone(
    started: Sequence[Mapping[str, str]] | None,
    gone: Sequence[str] | None,
    most: int = _LISTED_TASKS,
) -> list[Table]:
    tables = []
    if started:
        rows = [[each["task"], each["processor"]] for each in started[:most]]
        note = "New tasks start after the last wave."
        if len(rows) < len(started):
            note += f" --moves FILE and --json list all {len(started):,}."
        tables.append(Table(["new task", "on"], rows, [note], labels=2))
    if gone:
        tables.append(
            paragraphs(f"No longer in the problem: {listed(gone, np.arange(len(gone)))}.")
        )
    return tables


def _waves(problem: Problem, moved: Sequence[dict[str, Any]]) -> Table:
    """Tabulate what each wave moves."""
    wave_of = np.array([move["wave"] or 0 for move in moved])
    sizes = sizes_of_moves(problem, moved)
    waves = list(dict.fromkeys(wave_of.tolist()))
    parts = {str(wave or "none"): wave_of == wave for wave in waves[:_LISTED_PROCESSORS]}
    if len(waves) > 1:
        parts["all"] = wave_of >= 0
    rows = []
    for name, is_in in parts.items():
        sums = (each.holding(each.units[is_in].sum(keepdims=True)).numbers()[0] for each in sizes)
        amounts = (_amount_text(amount, problem.suffix_of(r)) for r, amount in enumerate(sums))
        rows.append([name, f"{is_in.sum():,}", *amounts])
    notes = [f"The first of {len(waves):,} waves."] if len(waves) > _LISTED_PROCESSORS else []
    return Table(["wave", "moves", *problem.resource_labels], rows, notes)


def costliest_links(problem: Problem, where: np.ndarray) -> list[Table]:
    pairs, link_of = np.unique(np.sort(problem.pairs) @ (problem.tasks, 1), return_inverse=True)
    costs = np.bincount(link_of, pair_costs(problem, where), len(pairs))
    rows = []
    for link in np.argsort(-costs, kind="stable")[:_SUMMARY_ROWS]:
        if costs[link] > 0:
            row = []
            for task in divmod(int(pairs[link]), problem.tasks):
                row += [problem.task_labels[task], problem.processor_labels[where[task]]]
            rows.append([*row, cost_text(float(costs[link]))])
    return [Table(["task", "on", "with task", "on", "cost"], rows, labels=4)] if rows else []
