"""What `run` and `study` return."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from islands.experiment.job import Job, JobResults
from islands.report import views
from islands.report.cautions import cautions, unequal_work
from islands.report.comparison import Comparison, compare, on_the_fewest_workers, scaling
from islands.report.numerals import count_text
from islands.report.ranking import Ranking, ranking_of
from islands.report.speedup import speedups
from islands.report.summary import InstanceResult, by_instance, instance_results
from islands.report.table import Table, render_all

JSON_FORMAT = 1
# The columns of settings whose own names are those of results.
_RENAMED = {
    "generations": "max_generations",
    "evaluations": "max_evaluations",
    "cache": "cache_size",
}


class Printable:
    """A result prints as its tables, in a terminal and in a notebook."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def table(self, style: str = "text") -> str:
        """Return the result as "text", "markdown", "latex" or "html"."""
        return render_all(self._tables(), style)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table("html")


@dataclass(frozen=True, repr=False)
class Experiment(Printable):
    """`complete` is False if the job was interrupted, or has runs that failed. `unfinished` then
    has the best plan so far of each run that had found one."""

    instances: list[InstanceResult]
    complete: bool
    failures: list[dict[str, Any]]
    versions: dict[str, str]
    unfinished: list[dict[str, Any]] = field(default_factory=list, kw_only=True)

    def rows(self) -> list[dict[str, Any]]:
        """Return one row for each run, with its settings, for `pandas.DataFrame`."""
        return [
            _labels(result)
            | {"run": run.number, "seed": result.settings["seed"], "cost": run.cost}
            | {"gap": None if run.cost is None else result.gap(run.cost)}
            | {name: getattr(run, name) for name in _RUN_COLUMNS}
            | settings
            for result, settings in zip(self.instances, self._setting_cells(), strict=True)
            for run in result.runs
        ]

    def summary_rows(self) -> list[dict[str, Any]]:
        """Return one row for each line of the table."""
        return [
            _labels(result)
            | {"reference": result.reference.cost, "proven": result.reference.proven}
            | asdict(result.summary)
            | settings
            for result, settings in zip(self.instances, self._setting_cells(), strict=True)
        ]

    def _setting_cells(self) -> list[dict[str, Any]]:
        """Give each result the settings that have a value. Defaults are among them, since a sweep
        may pass through one."""
        keys = dict.fromkeys(
            key
            for result in self.instances
            for key, value in result.settings.items()
            if value not in (None, []) and key != "start"
        )
        return [
            {_RENAMED.get(key, key): cell for key, cell in _cells(result, keys).items()}
            for result in self.instances
        ]

    def figures(self) -> dict[str, Any]:
        """Return the report's plots by name, as Matplotlib figures that a notebook shows."""
        # Looked up by name: that module imports this one, and Matplotlib is slow to load.
        return dict(resolve_name("islands.report.figures:notebook_figures")(self))

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        """Return the document of `--json`; with `details`, that of `--json --history`."""
        document = {
            "format": JSON_FORMAT,
            "complete": self.complete,
            "versions": self.versions,
            "failures": self.failures,
            "instances": [result.to_dict(details) for result in self.instances],
        }
        if self.unfinished:
            document["unfinished"] = self.unfinished
        return document

    def _tables(self) -> list[Table]:
        if not self.unfinished:
            return self._tables_of_finished_runs()
        has_runs = any(each.runs for each in self.instances)
        finished = self._tables_of_finished_runs() if has_runs else []
        return [*finished, _unfinished_table(self.unfinished)]

    def _tables_of_finished_runs(self) -> list[Table]:
        return [views.paper_table(self.instances), *views.provenance_tables(self.instances)]


@dataclass(frozen=True, repr=False)
class Study(Experiment):
    title: str
    baseline: str
    budget: dict[str, float]
    target_gap: float
    comparisons: list[Comparison]
    scaling: list[Any]  # of `Scaling` for workers, or of `Speedup` for islands
    clock: str = "one core"  # that times to target are on; else "simulated cores" or "mixed"
    ranking: Ranking = field(default_factory=lambda: Ranking(None, [], 0, None))
    # For each configuration that a grid has made, the value of each factor.
    _factor_values: dict[str, dict[str, str]] = field(default_factory=dict)
    scales_islands: bool = False

    @property
    def compared(self) -> list[InstanceResult]:
        """Return one result for each instance and configuration, also in a scaling study."""
        return _compared(self.instances, self.scales_islands)

    @cached_property
    def _by_configuration(self) -> "Study":
        """Return the study with one result for each instance and configuration. In a study of
        scaling, each count of islands becomes a configuration, and the count a factor."""
        if not self.scales_islands:
            return replace(self, instances=self.compared)
        results = []
        values = {}
        for each in self.instances:
            if each.settings["time_limit"] == self.budget.get("seconds"):
                count = each.settings["islands"]
                name = f"{each.configuration}, {count_text(count, 'island')}"
                results.append(replace(each, configuration=name))
                own = self._factor_values.get(each.configuration)
                values[name] = (own or {"configuration": each.configuration}) | {
                    "islands": str(count)
                }
        baseline = f"{self.baseline}, 1 island"
        return replace(
            self,
            instances=results,
            baseline=baseline,
            comparisons=compare(results, baseline, self.target_gap),
            scales_islands=False,
            ranking=ranking_of(results, baseline),
            _factor_values=values,
        )

    def _setting_cells(self) -> list[dict[str, Any]]:
        """Give each result the settings that differ among the configurations."""
        keys = self._varied_settings()
        if self.scales_islands:
            keys += ["islands", "time_limit"]
        return [self._cells_of(result, keys) for result in self.instances]

    def _cells_of(self, result: InstanceResult, keys: list[str]) -> dict[str, Any]:
        """Functions of one name differ only as a factor's values."""
        values = self._factor_values.get(result.configuration, {})
        functions = {key: values[key] for key in values if _is_function(result.settings.get(key))}
        return _cells(result, keys) | functions

    def summary_rows(self) -> list[dict[str, Any]]:
        keys = self._varied_settings()
        columns = {
            (each.name, each.configuration): self._cells_of(each, keys) for each in self.compared
        }
        rows = map(asdict, self.scaling or self.comparisons)
        # A row's own columns come first, and win over a setting of the same name.
        return [row | columns[row["instance"], row["configuration"]] | row for row in rows]

    def _varied_settings(self) -> list[str]:
        """List the settings that differ on some instance, but for the seed and the budget's."""
        instances = [
            [dict(each.settings) for each in results] for results in by_instance(self.compared)
        ]
        return [
            key
            for key in self.instances[0].settings
            if key not in ("seed", "generations", "evaluations")
            and any(own[key] != settings[0][key] for settings in instances for own in settings)
        ]

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        return super().to_dict(details) | {
            "title": self.title,
            "baseline": self.baseline,
            "budget": self.budget,
            "target_gap": self.target_gap,
            "clock": self.clock,
            "comparisons": [asdict(row) for row in self.comparisons],
            "scaling": [asdict(row) for row in self.scaling],
            "ranking": asdict(self.ranking),
        }

    def _tables_of_finished_runs(self) -> list[Table]:
        study = self._by_configuration
        ran = [each for each in study.instances if each.runs]
        if not ran:
            return []
        notes = cautions(ran) + unequal_work(ran, self.budget)
        tables = [views.gap_table(study.comparisons, ran, study.baseline, notes)]
        if self.scales_islands:
            tables += views.speedup_table(self.scaling)
        else:
            tables.append(views.success_table(self.comparisons, ran, self.target_gap, self.budget))
            tables += views.ranking_table(self.ranking, self.baseline)
            tables += views.scaling_table(self.scaling)
        tables += views.provenance_tables(self.instances)
        return [replace(table, key=self.title) for table in tables]


_RUN_COLUMNS = (
    "feasible",
    "generations",
    "evaluations",
    "seconds",
    "seconds_to_best",
    "assignment",
    "failures",
)


def _unfinished_table(runs: list[dict[str, Any]]) -> Table:
    labels = [key for key in ("instance", "configuration") if key in runs[0]]
    rows = [
        [
            *(run[key] for key in labels),
            str(run["run"] + 1),
            f"{run['cost']:.12g}",
            f"{run['seconds']:.3f}",
        ]
        for run in runs
    ]
    header = [*labels, "run", "best so far", "seconds"]
    notes = ["These runs are in no statistic. --json gives their plans."]
    return Table(header, rows, notes, title="Unfinished runs", labels=len(labels))


def _labels(result: InstanceResult) -> dict[str, Any]:
    labels = {
        "instance": result.name,
        "configuration": result.configuration,
        "workers": result.workers,
    }
    return {key: value for key, value in labels.items() if value}


def _is_function(setting: Any) -> bool:
    return isinstance(setting, dict) and "function" in setting


def _cells(result: InstanceResult, keys: Iterable[str]) -> dict[str, Any]:
    """Give settings as a table's cells: a function by its name, and a list or a table as JSON."""

    def cell(value: Any) -> Any:
        if _is_function(value):
            return value["function"]
        return json.dumps(value) if isinstance(value, dict | list) else value

    settings = dict(result.settings)
    return {key: cell(settings[key]) for key in keys}


def _compared(results: list[InstanceResult], scales_islands: bool) -> list[InstanceResult]:
    return on_the_fewest_workers(
        [each for each in results if each.settings["islands"] == 1 or not scales_islands]
    )


def _with_distinct_names(results: list[InstanceResult]) -> Iterator[InstanceResult]:
    """Number the instances that share a name, since a study's tables go by names."""
    fingerprints: dict[str, list[str]] = {}
    for result in results:
        seen = fingerprints.setdefault(result.name, [])
        if result.fingerprint not in seen:
            seen.append(result.fingerprint)
        number = seen.index(result.fingerprint) + 1
        yield replace(result, name=f"{result.name} ({number})") if number > 1 else result


def is_complete(job: Job, job_results: JobResults) -> bool:
    needs_proofs = job.proof_limit is not None or job.proving.orders_moves
    proofs_done = not needs_proofs or len(job_results.proofs) == len(job.cases)
    searched = all(len(runs) == job.runs for runs in job_results.runs)
    # A proof ends a `solve`, even one that comes before its run.
    return (job.kind == "solve" and bool(job_results.proofs)) or (proofs_done and searched)


def experiment_of(job: Job, job_results: JobResults) -> Experiment:
    results = instance_results(job, job_results)
    if job.design:
        results = list(_with_distinct_names(results))
    failures = [
        _labels(results[failure.case]) | {"run": failure.run, "cause": failure.cause}
        for failure in job_results.failures
    ]
    unfinished = [
        _labels(results[case])
        | {"run": number, "cost": best.cost, "assignment": best.assignment, "seconds": best.seconds}
        for (case, number), best in sorted(job_results.unfinished.items())
        if number not in job_results.runs[case]
    ]
    complete = is_complete(job, job_results)
    versions = job.provenance.versions
    design = job.design
    if design is None:
        return Experiment(results, complete, failures, versions, unfinished=unfinished)
    compared = _compared(results, design.scales_islands)
    scaling_rows: list[Any]
    if design.scales_islands:
        scaling_rows = speedups(results, design.baseline, design.target_gap)
    else:
        scaling_rows = scaling(results, job.provenance.cores)
    return Study(
        instances=results,
        complete=complete,
        failures=failures,
        versions=versions,
        unfinished=unfinished,
        title=design.title,
        baseline=design.baseline,
        budget=design.budget,
        target_gap=design.target_gap,
        comparisons=compare(compared, design.baseline, design.target_gap),
        scaling=scaling_rows,
        clock=views.clock_of(results),
        ranking=ranking_of(compared, design.baseline),
        _factor_values=design.factor_values,
        scales_islands=design.scales_islands,
    )
