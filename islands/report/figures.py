"""Which plots a job has, for its page and for files of their own."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from islands.formats.text.files import write_file
from islands.report import instance_plots, plan_plots, study_plots
from islands.report.drawing import Plot, as_a_file
from islands.report.experiment import Experiment, Study
from islands.report.solution import Solution
from islands.report.summary import InstanceResult, by_instance
from islands.report.table import plain_names


class InstancePlots(NamedTuple):
    scaling: list[Plot]
    search: list[Plot]
    flows: list[Plot]


def instances_that_ran(experiment: Experiment) -> list[list[InstanceResult]]:
    return by_instance([result for result in experiment.instances if result.runs])


def plots_across_instances(experiment: Experiment) -> list[Plot]:
    if not isinstance(experiment, Study) or experiment.scales_islands:
        return []
    if not any(each.runs for each in experiment.compared):
        return []
    plots = [study_plots.targets_reached(experiment.compared, _unit_of(experiment))]
    if experiment.ranking.critical_difference:
        plots.append(study_plots.critical_difference(experiment.ranking))
    return plots


def plots_of_instance(experiment: Experiment, results: list[InstanceResult]) -> InstancePlots:
    study, first, scaling = experiment if isinstance(experiment, Study) else None, results[0], []
    compared = [r for r in results if r.workers == first.workers and r.summary.feasible]
    if study and study.scales_islands:
        if rows := [row for row in study.scaling if row.instance == first.name]:
            scaling.append(study_plots.speedup(rows))
        compared = [
            replace(
                r, configuration=f"{r.configuration}, {counted(r.settings['islands'], 'island')}"
            )
            for r in compared
            if r.settings["time_limit"] == first.settings["time_limit"]
        ]
    elif study and first.wall_seconds:
        scaling.append(study_plots.scaling(results, study.scaling[0].cores))
    target_gap = study.target_gap if study else 0
    search = instance_plots.search_plots(compared, target_gap, _unit_of(experiment))
    return InstancePlots(scaling, search, instance_plots.flow_plots(compared))


def write_figures(folder: Path, result: Experiment | Solution, file_format: str) -> list[Path]:
    if isinstance(result, Experiment):
        plots = plots_across_instances(result) + [
            plot._replace(name=f"{results[0].name}-{plot.name}")
            for results in instances_that_ran(result)
            for kind in plots_of_instance(result, results)
            for plot in kind
        ]
    elif result.assignment is not None:
        plan = result.problem, np.array(result.assignment)
        plots = [*plan_plots.use_plots(*plan), *plan_plots.traffic_plots(*plan)]
    else:
        plots = []
    paths = [folder / f"{name}.{file_format}" for name in plain_names(each.name for each in plots)]
    for path, plot in zip(paths, plots, strict=True):
        write_file(path, as_a_file(plot, file_format))
    return paths


def _unit_of(experiment: Experiment) -> str:
    return next(iter(experiment.budget)) if isinstance(experiment, Study) else "offspring"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
