"""The report of a `solve`: the plan, and how good it is known to be."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from islands.problem.costing import pair_costs
from islands.problem.model import Problem
from islands.report import plan_tables, plots
from islands.report.experiment import Experiment
from islands.report.page import escaped, whole_page
from islands.report.solution import Solution, verdict
from islands.report.table import printable, render_all
from islands.report.views import cost_text

_NAMED_PROCESSORS = 32
_MOST_CELLS = 256
_PANELS_IN_A_ROW, _MOST_PANELS = 4, 12


def plan_page(solution: Solution, experiment: Experiment) -> str:
    problem = solution.problem
    lead = f"{problem.tasks:,} tasks on {problem.processors:,} processors."
    body = f"<p>{escaped(' '.join(verdict(solution)))}</p>"
    if solution.assignment is not None:
        where, moved = np.array(solution.assignment), solution.moved
        sections = {
            "Cost": plan_tables.totals(
                problem, solution, len(moved or ()), [], solution.current
            ).render("html"),
            "What moves": render_all(plan_tables.moves(moved), "html"),
            "Use of the processors": _use_figure(problem, where)
            + plan_tables.loads(problem, where).render("html"),
            "Traffic between processors": _traffic_figure(problem, where),
            "The costliest links": render_all(plan_tables.costliest_links(problem, where), "html"),
            "Where each task runs": render_all(plan_tables.placements(problem, where), "html"),
        }
        body = f'<p class="total">Total {cost_text(solution.cost)}</p>{body}'
        body += "".join(f"<h2>{title}</h2>{html}" for title, html in sections.items() if html)
    return whole_page(problem.name, lead, body, experiment)


def _use_figure(problem: Problem, where: np.ndarray) -> str:
    counts = np.bincount(where, minlength=problem.processors)
    titles = (
        problem.resource_labels if problem.resources > 1 or problem.resource_names else ["load"]
    )
    panels = list(zip(titles, 100 * plan_tables.shares_used(problem, where), strict=False))
    panels = panels[:_MOST_PANELS] or [("tasks", counts)]
    columns = min(len(panels), _PANELS_IN_A_ROW)
    rows = -(-len(panels) // columns)

    def draw(figure: Figure) -> None:
        for number, (title, values) in enumerate(panels):
            axes = figure.add_subplot(rows, columns, number + 1)
            if problem.processors <= _NAMED_PROCESSORS:
                axes.barh(range(problem.processors), values, 0.7, color=plots.colour(number))
            else:
                edges = np.arange(problem.processors + 1) - 0.5
                axes.stairs(
                    values, edges, orientation="horizontal", fill=True, color=plots.colour(number)
                )
            axes.set(title=printable(title)[:40], ylim=(problem.processors - 0.5, -0.5))
            axes.set(**{"xlabel": "% of capacity", "xlim": (0, 100)} if problem.resources else {})
            _name_processors(axes, "y", problem)
            axes.tick_params(labelleft=number % columns == 0)
            axes.yaxis.grid(False)

    return plots.svg(draw, 10, rows * (1 + 0.22 * min(problem.processors, _NAMED_PROCESSORS)))


def _traffic_figure(problem: Problem, where: np.ndarray) -> str:
    """With very many processors, a cell sums a block of them."""
    cells = min(problem.processors, _MOST_CELLS)
    first, second = (where[problem.pairs] * cells // problem.processors).T
    costs = np.bincount(first * cells + second, pair_costs(problem, where), cells**2).reshape(
        cells, -1
    )
    costs = costs + costs.T - np.diag(costs.diagonal())
    if not costs.any():
        return "<p>The plan pays for no traffic.</p>"

    def draw(figure: Figure) -> None:
        axes, edge = figure.subplots(), problem.processors - 0.5
        peak = np.abs(costs).max()
        scale = (
            {"cmap": "Blues", "vmin": 0} if costs.min() >= 0 else {"cmap": "RdBu", "vmin": -peak}
        )
        image = axes.imshow(
            costs, extent=(-0.5, edge, edge, -0.5), interpolation="none", vmax=peak, **scale
        )
        figure.colorbar(image, shrink=0.8, label="cost of the traffic, both ways")
        for k, m in np.argwhere(costs) if cells <= 12 else ():
            shade = "white" if abs(costs[k, m]) > 0.6 * peak else "black"
            axes.text(m, k, f"{costs[k, m]:.4g}", ha="center", va="center", color=shade)
        _name_processors(axes, "x", problem)
        _name_processors(axes, "y", problem)
        axes.grid(False)

    return plots.svg(draw, 7, 5.5)


def _name_processors(axes: Axes, side: str, problem: Problem) -> None:
    shown = range(0, problem.processors, -(-problem.processors // _NAMED_PROCESSORS))
    names = [printable(problem.processor_labels[k])[:24] for k in shown]
    turned = {"rotation": 45, "ha": "right"} if side == "x" else {}
    getattr(axes, f"set_{side}ticks")(shown, names, **turned)
