"""The page of an experiment or a study."""

from collections.abc import Sequence

from islands.report.drawing import PAGE_WIDTH, Plot, columns_for, on_a_page
from islands.report.experiment import Experiment, Study
from islands.report.figures import (
    MAX_PANELS,
    figures_of_study,
    instances_that_ran,
    plots_across_instances,
    plots_of_instance,
)
from islands.report.instance_plots import MAX_RUNS
from islands.report.numerals import count_text
from islands.report.page import whole_page


def experiment_page(experiment: Experiment, folder_name: str) -> str:
    title = folder_name
    instances = instances_that_ran(experiment)
    runs = sum(len(result.runs) for result in experiment.instances)
    lead = f"{count_text(runs, 'run')} on {count_text(len(instances), 'instance')}"
    body = f"<h2>Results</h2>{experiment.table('html')}"
    names = ["final-gaps", "convergence", "time-to-target", "diversity"]
    if isinstance(experiment, Study):
        title = experiment.title
        ((unit, amount),) = experiment.budget.items()
        lead += f", with {amount:,} {unit} for each run"
        names = ["final-gaps", "convergence"]
        if by_factor := "".join(map(_panels, figures_of_study(experiment))):
            body += f"<h2>By factor</h2>{by_factor}"
            names = ["convergence"]
        if across := _panels(plots_across_instances(experiment)):
            body += f"<h2>Across instances</h2>{across}"
    body += f"""<h2>The search, by instance</h2>
<p class="note">Plots cover the first {MAX_RUNS} runs of the first {MAX_PANELS} instances.
<code>islands report --figures</code> also draws diversity and time to target.</p>"""
    plots = [plots_of_instance(experiment, results) for results in instances[:MAX_PANELS]]
    for name in names:
        body += _panels([plot for search, _ in plots for plot in search if plot.name == name])
    body += "".join(_panels(flows) for _, flows in plots)
    return whole_page(title, f"{lead}.", body, experiment)


def _panels(plots: Sequence[Plot]) -> str:
    return on_a_page(plots, columns_for(plots), PAGE_WIDTH if len(plots) > 1 else PAGE_WIDTH / 2)
