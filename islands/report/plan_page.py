"""The report of a `solve`: the plan, and how good it is known to be."""

import numpy as np

from islands.report import plan_plots, plan_tables
from islands.report.drawing import PAGE_WIDTH, on_a_page
from islands.report.experiment import Experiment
from islands.report.page import escaped, whole_page
from islands.report.solution import Solution, verdict
from islands.report.table import render_all
from islands.report.views import cost_text

_PANELS_IN_A_ROW = 3


def plan_page(solution: Solution, experiment: Experiment) -> str:
    problem = solution.problem
    lead = f"{problem.tasks:,} tasks on {problem.processors:,} processors."
    body = f"<p>{escaped(' '.join(verdict(solution)))}</p>"
    if solution.assignment is not None:
        where, moved = np.array(solution.assignment), solution.moved
        uses, traffic = (
            plan_plots.use_plots(problem, where),
            plan_plots.traffic_plots(problem, where),
        )
        sections = {
            "Cost": plan_tables.totals(problem, solution, where, [], solution.current).render(
                "html"
            ),
            "Use of the processors": on_a_page(uses, min(len(uses), _PANELS_IN_A_ROW))
            + plan_tables.loads(problem, where).render("html"),
            "What moves": render_all(plan_tables.moves(moved), "html"),
            "Traffic between processors": on_a_page(traffic, 1, 0.6 * PAGE_WIDTH)
            or "<p>The plan pays for no traffic.</p>",
            "The costliest links": render_all(plan_tables.costliest_links(problem, where), "html"),
            "Where each task runs": render_all(plan_tables.placements(problem, where), "html"),
        }
        heading = escaped(solution.objective[0].upper() + solution.objective[1:])
        body = f'<p class="total">{heading} {cost_text(solution.cost)}</p>{body}'
        body += "".join(f"<h2>{title}</h2>{html}" for title, html in sections.items() if html)
    return whole_page(problem.name, lead, body, experiment)
