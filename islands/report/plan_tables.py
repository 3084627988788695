"""The tables that show one assignment. Those of a large problem are summaries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.problem.numbers.quantities import with_suffix
from islands.problem.objective import Evaluation
from islands.problem.rules.capacities import resource_loads, resource_named, written_capacities
from islands.problem.rules.moves import paid_for_moves
from islands.problem.rules.objectives import MAKESPAN, TOTAL, objective_loads
from islands.problem.rules.prices import PRICES, prices_of
from islands.report.table import Table
from islands.report.views import cost_text

_LISTED_TASKS, _LISTED_PROCESSORS, _SUMMARY_ROWS = 200, 64, 15
_CAVEATS_SHOWN = 4
_ALL_OF_THEM = "--csv FILE and --json give them all."


def placements(problem: Problem, where: np.ndarray) -> list[Table]:
    if problem.tasks > _LISTED_TASKS:
        return [
            Table([], [], [f"{problem.tasks:,} tasks are too many to list here: {_ALL_OF_THEM}"])
        ]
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
    parts = ["execution", "communication", *["prices"] * PRICES.is_in(problem)]
    rows = [
        [part, cost_text(getattr(costs, part) - charged * (part == "execution"))] for part in parts
    ]
    suffix = ""
    if isinstance(problem.move_cost, str) and charged == costs.total:  # All in a resource's unit.
        suffix = problem.suffix_of(resource_named(problem, problem.move_cost, "the move cost"))
    rows += [["moves", _amount_text(charged, suffix)]] * (problem.move_cost is not None)
    rows.append(["total", _amount_text(costs.total, suffix)])
    rows += [[costs.objective, cost_text(costs.cost)]] * (costs.objective != TOTAL)
    if current is None:
        return Table([problem.name, "cost"], rows, notes)
    before = {**current, "moves": 0, problem.objective: current["cost"]}
    rows = [[*row, cost_text(before[row[0]]) if row[0] in before else "-"] for row in rows]
    return Table(
        [problem.name, "cost", "current plan"], rows, [*about_the_current_plan(current), *notes]
    )


def about_the_current_plan(current: Mapping[str, Any] | None) -> list[str]:
    if current is None:
        return []
    verb = "costs" if current["cost"] == current["total"] else "reaches"
    start, faults = (
        f"The current plan {verb} {cost_text(current['cost'])}, and is",
        current["violations"],
    )
    if not faults:
        return [f"{start} feasible."]
    more = f" (and {len(faults) - 1:,} more)" * (len(faults) > 1)
    return [f"{start} not feasible: {faults[0]}{more}."]


def caveats(problem: Problem) -> str:
    """Return the end of an answer's last line, so that no verdict stands without them."""
    shown, hidden = problem.caveats[:_CAVEATS_SHOWN], len(problem.caveats) - _CAVEATS_SHOWN
    more = f"; and {hidden:,} more, as the warnings say" * (hidden > 0)
    return f" Note: {'; '.join(shown)}{more}." if shown else ""


def evaluation(problem: Problem, assignment: list[int], answer: Evaluation) -> list[Table]:
    notes = [f"Not feasible: {violation}." for violation in answer.violations[:_SUMMARY_ROWS]]
    if (hidden := len(answer.violations) - len(notes)) > 0:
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
    return np.array(used).reshape(-1, problem.processors) / np.maximum(room, 1e-300).reshape(
        -1, problem.processors
    )


def loads(problem: Problem, where: np.ndarray) -> Table:
    counts = np.bincount(where, minlength=problem.processors)
    header = ["processor", "tasks" if problem.resources else "load (tasks)"]
    columns = [list(map(str, counts))]
    for r, load in enumerate(resource_loads(problem, where)):
        named = problem.resources > 1 or problem.resource_names
        header += [problem.resource_labels[r], "of"] if named else ["load", "capacity"]
        columns += [
            [_amount_text(amount, problem.suffix_of(r)) for amount in amounts.numbers()]
            for amounts in (load, written_capacities(problem, r))
        ]
    if problem.objective == MAKESPAN:
        header.append("time")
        columns.append([*map(cost_text, objective_loads(problem, where).numbers())])
    if prices := prices_of(problem):
        header.append("price paid")
        columns.append([*map(cost_text, prices.holding(prices.units * (counts > 0)).numbers())])
    shown, unused = np.arange(problem.processors), int((counts == 0).sum())
    notes = [
        f"{unused:,} of {problem.processors:,} processors {'is' if unused == 1 else 'are'} unused."
    ] * bool(unused)
    if problem.processors > _LISTED_PROCESSORS:
        fullness = shares_used(problem, where).max(axis=0) if problem.resources else counts
        if problem.objective != TOTAL:
            fullness = objective_loads(problem, where).floats()
        shown = np.argsort(-fullness, kind="stable")[:_SUMMARY_ROWS]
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


def moves(moved: Sequence[dict[str, Any]] | None) -> list[Table]:
    if moved is None:
        return []
    listed = moved if len(moved) <= _LISTED_TASKS else moved[:_SUMMARY_ROWS]
    rows = [[m["task"], m["from"] or "(gone)", m["to"], str(m["wave"] or "none")] for m in listed]
    note = f"{len(moved):,} task{' moves' if len(moved) == 1 else 's move'}."
    if (waves := max((move["wave"] or 0 for move in moved), default=0)) > 1:
        note += f" Make the {waves:,} waves in turn; the moves of one may run at once."
    if stuck := sum(move["wave"] is None for move in moved):
        note += (
            f" {stuck:,} {'has' if stuck == 1 else 'have'} no wave: no order was found that keeps "
            "within the capacities and keeps groups apart. Stop such a task before it moves."
        )
    note += " --moves FILE and --json list them all." * (len(listed) < len(moved))
    return [Table(["moves", "from", "to", "wave"] if rows else [], rows, [note], labels=3)]


def costliest_links(problem: Problem, where: np.ndarray) -> list[Table]:
    pairs, link_of = np.unique(np.sort(problem.pairs) @ (problem.tasks, 1), return_inverse=True)
    costs = np.bincount(link_of, pair_costs(problem, where), len(pairs))
    rows = []
    for link in np.argsort(-costs, kind="stable")[:_SUMMARY_ROWS]:
        ends = divmod(int(pairs[link]), problem.tasks)
        names = [
            name
            for i in ends
            for name in (problem.task_labels[i], problem.processor_labels[where[i]])
        ]
        rows += [[*names, cost_text(float(costs[link]))]] * bool(costs[link] > 0)
    return [Table(["task", "on", "with task", "on", "cost"], rows, labels=4)] if rows else []
