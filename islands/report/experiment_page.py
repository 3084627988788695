"""The page of an experiment or a study."""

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
from islands.report.page import escaped, whole_page
from islands.report.summary import InstanceResult

MAX_PLOTTED_INSTANCES = 100
_OPEN_SECTIONS = 3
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
    return whole_page(title, f"{lead}.", body, experiment)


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
    heading = f"<summary>{escaped(first.name)}<span>{facts}</span></summary>"
    tag = "<details open>" if is_open else "<details>"
    return f"{tag}{heading}{''.join(figures)}</details>"
