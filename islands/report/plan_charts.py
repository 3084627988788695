"""The charts on a plan's page. They are HTML, in which any name fits, and quick to write."""

from typing import NamedTuple

import numpy as np

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.problem.rules.objectives import MAKESPAN, objective_loads
from islands.problem.rules.resources import resource_loads, written_capacities
from islands.report import plan_tables
from islands.report.numerals import count_text
from islands.report.page import escaped
from islands.report.table import paragraphs

_MOST_PANELS = 12
_PANELS_IN_A_ROW = 4
_MOST_BARS = 2000
_MOST_PLACES = 48
_MOST_NUMBERED_PLACES = 10
STYLE = """
.bars { table-layout: fixed; font-size: .8rem; }
.bars th:first-child { width: 28%; }
.bars th, .bars td { padding: .1rem .6rem; overflow-wrap: anywhere; }
.bars svg { display: inline; width: calc(100% - 6.2rem); height: 14px; margin: 0 .4rem 0 0;
            vertical-align: middle; background: #e6eaf0; }
.before { fill: #999; } .after { fill: #0072b2; } .over { fill: #d55e00; }
.heat { width: auto; font-size: .75rem; line-height: 1.2; }
.heat tbody tr { background: none; }
.heat th, .heat td { border: 1px solid #eef1f5; padding: 0 2px; font-weight: 400; }
.heat td { min-width: 12px; text-align: right; }
.heat td:not(:empty) { padding: .5rem; }
.heat th div { max-inline-size: 18rem; overflow-wrap: anywhere; margin: auto 0 0; }
.heat thead th { vertical-align: bottom; padding: 2px 0; }
.heat thead div { writing-mode: vertical-rl; margin: 0 auto; }
"""


class Panel(NamedTuple):
    title: str
    unit: str
    loads: np.ndarray


def panels_of(problem: Problem, where: np.ndarray) -> list[Panel]:
    """Return what there is to show of each processor: its time, its loads or else its tasks."""
    shares = plan_tables.shares_used(problem, where)
    loads = resource_loads(problem, where)
    panels = []
    for r, title in enumerate(plan_tables.resource_titles(problem)):
        if np.isinf(written_capacities(problem, r).floats()).all():
            panels.append(Panel(title, "", loads[r].floats()))
        else:
            panels.append(Panel(title, "% of capacity", 100 * shares[r]))
    if problem.objective == MAKESPAN:
        panels.insert(0, Panel("time", "", objective_loads(problem, where).floats()))
    counts = np.bincount(where[where >= 0], minlength=problem.processors)
    return panels[:_MOST_PANELS] or [Panel("tasks", "", counts)]


def use_chart(problem: Problem, where: np.ndarray) -> str:
    """Draw bars for each processor that has a task in either plan, domain by domain."""
    plans = [where] if problem.current is None else [problem.current, where]
    used = np.intersect1d(np.concatenate(plans), np.arange(problem.processors))
    fullest = used[np.argsort(-plan_tables.fullness(problem, where)[used], kind="stable")]
    domains: dict[str, list[int]] = {}
    for k in fullest[:_MOST_BARS].tolist():
        domains.setdefault(_domain_of(problem, k), []).append(k)
    panels = list(zip(*(panels_of(problem, plan) for plan in plans), strict=True))
    chart = ""
    for domain, members in sorted(domains.items()):
        facts = count_text(len(members), "processor")
        chart += f"<details open><summary>{escaped(domain)}<span>{facts}</span></summary>"
        for first in range(0, len(panels), _PANELS_IN_A_ROW):
            chart += _bar_table(problem, members, panels[first : first + _PANELS_IN_A_ROW])
        chart += "</details>"
    notes = ["Fullest first." if len(used) <= _MOST_BARS else f"The {_MOST_BARS:,} fullest."]
    if problem.current is not None:
        notes.append("The upper bar is the current plan's; orange is over capacity.")
    if empty := problem.processors - len(used):
        notes.append(f"Left out: {count_text(empty, 'empty processor')}.")
    return paragraphs(" ".join(notes)).render("html") + chart


def _domain_of(problem: Problem, k: int) -> str:
    return ", ".join(f"{level} {labels[k]}" for level, labels in problem.domains) or "All"


def _bar_table(problem: Problem, members: list[int], panels: list[tuple[Panel, ...]]) -> str:
    """Each of `panels` has one `Panel` for each plan, the new one last."""
    header = "".join(f"<th>{escaped(plans[0].title)}</th>" for plans in panels)
    rows = (
        f"<tr><td>{escaped(problem.processor_labels[k])}</td>{''.join(cells)}</tr>"
        for k, *cells in zip(members, *(_bars(plans, members) for plans in panels), strict=True)
    )
    table = f'<table class="bars"><tr><th>processor</th>{header}</tr>{"".join(rows)}</table>'
    return f'<div class="table">{table}</div>'


def _bars(plans: tuple[Panel, ...], members: list[int]) -> list[str]:
    loads = np.array([panel.loads for panel in plans])
    full = 100 if plans[0].unit else (loads.max() or 1)
    height = 100 // len(plans)
    cells = []
    for own in loads.T[members].tolist():
        bars = ""
        for n, load in enumerate(own):
            kind = "after" if n == len(own) - 1 else "before"
            if round(load - full, 9) > 0:
                kind = "over"
            size = f'width="{100 * min(max(load, 0) / full, 1):.1f}%" height="{height}%"'
            bars += f'<rect class="{kind}" y="{n * height}%" {size}/>'
        cells.append(f"<td><svg>{bars}</svg>{_load_text(plans[0], own)}</td>")
    return cells


def _load_text(panel: Panel, loads: list[float]) -> str:
    """Write a load under each plan, or once if it stays the same."""
    if not panel.unit:
        return " → ".join(dict.fromkeys(f"{load:.4g}" for load in loads))
    # A load on a capacity of 0 has a vast share.
    shares = (f"{load:.0f}" if load < 1000 else "999+" for load in loads)
    return " → ".join(dict.fromkeys(shares)) + " %"


def traffic_between(problem: Problem, where: np.ndarray, place_of: np.ndarray) -> np.ndarray:
    """Sum the traffic's cost, both ways, between places. `place_of` numbers each processor's."""
    places = place_of.max() + 1
    first, second = place_of[where[problem.pairs]].T
    costs = np.bincount(first * places + second, pair_costs(problem, where), places**2)
    costs = costs.reshape(places, -1)
    return np.asarray(costs + costs.T - np.diag(costs.diagonal()))


def traffic_chart(problem: Problem, where: np.ndarray) -> str:
    """Shade the traffic between the domains of each level, or else between processors."""
    levels = [(level, labels) for level, labels in problem.domains if len({*labels}) > 1]
    return "".join(
        _heat_table(problem, where, level, np.array(labels))
        for level, labels in levels or [("processor", problem.processor_labels)]
    )


def _heat_table(problem: Problem, where: np.ndarray, level: str, labels: np.ndarray) -> str:
    _, firsts, domain_of = np.unique(labels, return_index=True, return_inverse=True)
    ends = firsts[domain_of][where[problem.pairs]]
    paid = np.bincount(ends.ravel(), np.abs(pair_costs(problem, where)).repeat(2), len(labels))
    paying = np.count_nonzero(paid)
    if not paying:
        return ""
    shown = np.sort(np.argsort(-paid, kind="stable")[: min(paying, _MOST_PLACES)])
    # All the others count as one more place, which is cut off.
    place_of = np.full(len(labels), len(shown))
    place_of[shown] = np.arange(len(shown))
    costs = traffic_between(problem, where, place_of[firsts[domain_of]])[: len(shown), : len(shown)]
    peak = np.abs(costs).max() or 1
    names = [f"<th><div>{escaped(str(name))}</div></th>" for name in labels[shown]]
    rows = ""
    for name, row in zip(names, costs.tolist(), strict=True):
        rows += f"<tr>{name}"
        for cost in row:
            shade = f"rgb({'0 114 178' if cost >= 0 else '213 94 0'}/{0.7 * abs(cost) / peak:.0%})"
            text = f"{cost:.6g}" if len(shown) <= _MOST_NUMBERED_PLACES else ""
            rows += f'<td style="background:{shade}" title="{cost:.6g}">{text}</td>'
        rows += "</tr>"
    note = f"The cost of the traffic, both ways, by {level}. The darkest is {peak:.6g}."
    if paying > len(shown):
        note += f" These are the {len(shown)} of {paying:,} that pay most."
    header = f"<thead><tr><th></th>{''.join(names)}</tr></thead>"
    table = f'<div class="table"><table class="heat">{header}<tbody>{rows}</tbody></table></div>'
    return paragraphs(note).render("html") + table
