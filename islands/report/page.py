"""The report: one HTML page that needs no other file and runs no script."""

import html

import numpy as np

from islands.options.checks import NO_LIMIT
from islands.report import plan_plots, plan_tables
from islands.report.drawing import PAGE_WIDTH, on_a_page
from islands.report.experiment import Experiment, Study
from islands.report.figures import (
    instances_that_ran,
    plots_across_instances,
    plots_of_factors,
    plots_of_instance,
)
from islands.report.instance_plots import MAX_RUNS
from islands.report.numerals import cost_text, count_text
from islands.report.solution import Solution, verdict
from islands.report.summary import InstanceResult
from islands.report.table import Table, printable, render_all

MAX_PLOTTED_INSTANCES = 100
_OPEN_SECTIONS = 3
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem;
       margin: 2.5rem auto; padding: 0 1.25rem; background: #fff; }
h1 { font-size: 1.7rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2.5rem 0 .5rem; padding-bottom: .3rem;
     border-bottom: 2px solid #0072b2; }
.lead, .note { color: #556070; margin: .3rem 0; }
.total { font-size: 2.2rem; font-weight: 600; margin: .6rem 0 0; }
.note { font-size: .85rem; }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem; }
.table { overflow-x: auto; margin: 1rem 0 .5rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding: .3rem .6rem; }
th, td { padding: .22rem .6rem; text-align: left; }
th { border-bottom: 1px solid #98a2b0; font-weight: 600; color: #556070; }
tbody tr:nth-child(even) { background: #f4f6f9; }
.number { text-align: right; white-space: nowrap; }
details { border-bottom: 1px solid #e1e5ea; padding: .45rem 0; }
summary { cursor: pointer; font-weight: 600; }
summary span { font-weight: 400; color: #556070; margin-left: .6rem; }
svg { display: block; max-width: 100%; height: auto; margin: 1rem auto; }
"""
_PANELS_IN_A_ROW = 3


def experiment_page(experiment: Experiment, folder_name: str) -> str:
    study = experiment if isinstance(experiment, Study) else None
    title = study.title if study else folder_name
    instances = instances_that_ran(experiment)
    runs = sum(len(result.runs) for result in experiment.instances)
    lead = f"{count_text(runs, 'run')} on {count_text(len(instances), 'instance')}"
    if study:
        ((unit, amount),) = study.budget.items()
        lead += f", with {amount:,} {unit} for each run"
    sections = [
        _section(experiment, results, is_open=number < _OPEN_SECTIONS)
        for number, results in enumerate(instances[:MAX_PLOTTED_INSTANCES])
    ]
    across = on_a_page(plots_across_instances(experiment), 2)
    factors = on_a_page(plots_of_factors(experiment), _PANELS_IN_A_ROW)
    body = f"""<h2>Results</h2>{experiment.table("html")}
{factors and f"<h2>By factor</h2>{factors}"}
{across and f"<h2>Across instances</h2>{across}"}
<h2>The search, by instance</h2>
<p class="note">Lines are medians and bands the middle half of the runs, over the first
{MAX_RUNS} runs of the first {MAX_PLOTTED_INSTANCES} instances.</p>
{"".join(sections)}"""
    return _whole_page(title, f"{lead}.", body, experiment)


def _whole_page(title: str, lead: str, body: str, experiment: Experiment) -> str:
    unfinished = (
        '<p class="warning">This job is unfinished: <code>islands resume</code> continues it.</p>'
    )
    versions = ", ".join(f"{name} {version}" for name, version in experiment.versions.items())
    instances = dict.fromkeys((r.name, r.fingerprint[:32]) for r in experiment.instances)
    fingerprints = Table(["instance", "fingerprint"], list(instances), labels=2)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{_escaped(title)}</title><style>{_STYLE}</style></head><body>
<h1>{_escaped(title)}</h1><p class="lead">{_escaped(lead)}</p>
{"" if experiment.complete else unfinished}{body}
<h2>How to repeat it</h2>{_settings_table(experiment.instances).render("html")}
{fingerprints.render("html")}<p class="note">{_escaped(versions)}</p>
</body></html>
"""


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _section(experiment: Experiment, results: list[InstanceResult], is_open: bool) -> str:
    first = results[0]
    plots = plots_of_instance(experiment, results)
    columns = min(len(plots.flows), _PANELS_IN_A_ROW)
    figures = [
        on_a_page(plots.scaling, 1, PAGE_WIDTH / 2),
        on_a_page(plots.search, 2) or "<p>No run was feasible.</p>",
        on_a_page(plots.flows, columns, PAGE_WIDTH * columns / _PANELS_IN_A_ROW),
    ]
    reference = cost_text(first.reference.cost)
    facts = f"{first.tasks} tasks on {first.processors} processors, reference {reference}"
    heading = f"<summary>{_escaped(first.name)}<span>{facts}</span></summary>"
    tag = "<details open>" if is_open else "<details>"
    return f"{tag}{heading}{''.join(figures)}</details>"


def _settings_table(results: list[InstanceResult]) -> Table:
    rows = {}
    for result in results:
        shown = {
            name: "no limit" if value == NO_LIMIT else value
            for name, value in result.settings.items()
            if value not in (None, []) and name != "start"
        }
        text = ", ".join(f"{name} {str(value)[:200]}" for name, value in shown.items())
        rows[result.configuration, text] = [result.configuration or "from " + result.name, text]
    note = "Each island's random stream comes from the seed, the run's number and its own."
    return Table(["configuration", "settings"], list(rows.values()), [note], labels=2)


def plan_page(solution: Solution, experiment: Experiment) -> str:
    problem = solution.problem
    lead = f"{problem.tasks:,} tasks on {problem.processors:,} processors."
    body = f"<p>{_escaped(' '.join(verdict(solution)))}</p>"
    if solution.assignment is not None:
        where = np.array(solution.assignment)
        uses = plan_plots.use_plots(problem, where)
        traffic = plan_plots.traffic_plots(problem, where)
        totals = plan_tables.totals(problem, solution, where, [], solution.current)
        use_figure = on_a_page(uses, min(len(uses), _PANELS_IN_A_ROW))
        sections = {
            "Cost": totals.render("html"),
            "Use of the processors": use_figure + plan_tables.loads(problem, where).render("html"),
            "What moves": render_all(plan_tables.moves(problem, solution.moved), "html"),
            "Traffic between processors": on_a_page(traffic, 1, 0.6 * PAGE_WIDTH)
            or "<p>The plan pays for no traffic.</p>",
            "The costliest links": render_all(plan_tables.costliest_links(problem, where), "html"),
            "Where each task runs": render_all(plan_tables.placements(problem, where), "html"),
        }
        value = plan_tables.objective_text(problem, solution.cost or 0)
        heading = _escaped(solution.objective[0].upper() + solution.objective[1:])
        body = f'<p class="total">{heading} {_escaped(value)}</p>{body}'
        body += "".join(f"<h2>{title}</h2>{text}" for title, text in sections.items() if text)
    return _whole_page(problem.name, lead, body, experiment)
