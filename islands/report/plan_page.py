"""The page of one plan: first what to beware of and what to do, then how the result looks."""

from dataclasses import replace

import numpy as np

from islands.report import plan_charts, plan_tables
from islands.report.experiment import Experiment
from islands.report.page import escaped, whole_page
from islands.report.solution import Solution, verdict
from islands.report.table import render_all

_LISTED_TASKS = 5000
_STYLE = """
@media screen { .long .table { max-height: 28rem; } }
.long th { position: sticky; top: 0; background: #fff; }
td.label { overflow-wrap: anywhere; }
.loads table { font-size: .75rem; }
.loads th, .loads td { padding: .2rem .35rem; }
th.number { white-space: normal; }
.loads th.number { max-width: 4.5rem; }
.loads td.label { min-width: 3rem; }
.loads td:first-child { min-width: 7rem; }
"""


def plan_page(solution: Solution, experiment: Experiment) -> str:
    problem = solution.problem
    lead = f"{problem.tasks:,} tasks on {problem.processors:,} processors."
    body = _findings(solution)
    if solution.assignment is not None:
        value = plan_tables.objective_text(problem, solution.cost or 0)
        heading = solution.objective[0].upper() + solution.objective[1:]
        body = f'<p class="total">{escaped(heading)} {escaped(value)}</p>{body}'
        for title, kind, text in _sections(solution):
            if text:
                body += f'<h2>{title}</h2><div class="{kind}">{text}</div>'
    return whole_page(problem.name, lead, body, experiment, _STYLE + plan_charts.STYLE)


def _findings(solution: Solution) -> str:
    lines = verdict(solution)
    # A verdict without reservations takes one line.
    kind = "verdict" if solution.feasible and len(lines) == 1 else "warning"
    text = f'<p class="{kind}">{escaped(" ".join(lines))}</p>'
    for line in plan_tables.about_the_current_plan(solution.problem, solution.current):
        text += f"<p>{escaped(line)}</p>"
    return text


def _sections(solution: Solution) -> list[tuple[str, str, str]]:
    """Return each section's title, its class in the style sheet, and its HTML."""
    problem = solution.problem
    where = np.array(solution.assignment)
    moves = plan_tables.moves(problem, solution.moved, _LISTED_TASKS)
    moves += plan_tables.new_and_gone(solution.started, solution.gone, _LISTED_TASKS)
    totals = plan_tables.totals(problem, solution, where, [], solution.current)
    loads = plan_tables.loads(problem, where, has_chart=True)
    links = plan_tables.costliest_links(problem, where)
    placements = plan_tables.placements(problem, where, _LISTED_TASKS)
    return [
        ("What moves", "long", render_all(moves, "html")),
        ("Cost", "cost", replace(totals, notes=[]).render("html")),
        ("Use of the processors", "long", plan_charts.use_chart(problem, where)),
        ("Loads and capacities", "loads", loads.render("html")),
        ("Traffic", "traffic", plan_charts.traffic_chart(problem, where)),
        ("The costliest links", "links", render_all(links, "html")),
        ("Where each task runs", "long", render_all(placements, "html")),
    ]
