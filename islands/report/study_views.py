"""A study's tables."""

from collections.abc import Sequence
from itertools import groupby

from islands.report.comparison import Comparison, Scaling
from islands.report.ranking import FEWEST_INSTANCES, Ranking
from islands.report.speedup import Speedup
from islands.report.summary import InstanceResult
from islands.report.table import Table
from islands.report.views import SIMULATED, cost_text, count_text, fixed_text, seconds_text

# Demšar's rule of thumb for the χ² approximation in Friedman's test.
_ENOUGH_INSTANCES = 11
_CLOCKS = {
    "one core": "Seconds are those of one core that a run's islands share evenly.",
    "simulated cores": SIMULATED,
    "mixed": "Seconds are simulated where a configuration sets simulate_cores, and else those of "
    "one core that a run's islands share evenly.",
}


def clock_of(results: Sequence[InstanceResult]) -> str:
    """Name the clock that a study's times are on."""
    kinds = {result.settings["simulate_cores"] for result in results}
    return "mixed" if len(kinds) > 1 else "simulated cores" if True in kinds else "one core"


def comparison_tables(
    comparisons: Sequence[Comparison],
    results: Sequence[InstanceResult],
    baseline: str,
    target_gap: float,
) -> list[Table]:
    references = {result.name: result.reference for result in results}
    groups = [(name, list(rows)) for name, rows in groupby(comparisons, lambda row: row.instance)]
    own = " or at their own target" * any(r.settings["target"] is not None for r in results)
    legend = [
        f"success: runs within {target_gap:g} % of the reference{own}. gap: mean percent over the "
        "reference, with its 95 % interval. ERT and evals: expected seconds and evaluations to "
        "success, restarting failed runs.",
        _CLOCKS[clock_of(results)],
        f"A12: the chance of beating a run of the baseline, {baseline}. p: two-sided "
        "Mann-Whitney test against it, Holm-corrected over the whole study.",
    ]
    return [
        Table(
            ["configuration", "success", "gap", "95 % interval", "ERT", "evals", "A12", "p"],
            [_comparison_row(row) for row in rows],
            legend if number == len(groups) else (),
            f"{name}: reference {cost_text(references[name].cost)} ({references[name].source})",
        )
        for number, (name, rows) in enumerate(groups, 1)
    ]


def _comparison_row(row: Comparison) -> list[str]:
    return [
        row.configuration,
        f"{row.successes}/{row.runs}",
        fixed_text(row.mean_gap, 2),
        "-" if row.gap_low is None else f"{row.gap_low:.2f} to {row.gap_high:.2f}",
        seconds_text(row.expected_seconds_to_target),
        count_text(row.expected_evaluations_to_target),
        fixed_text(row.a12, 2),
        _p_text(row.p_holm),
    ]


def _p_text(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else fixed_text(p, 3)


def ranking_table(ranking: Ranking, baseline: str) -> list[Table]:
    if len(ranking.configurations) < 2 or not ranking.instances:
        return []
    notes = ["On each instance, rank 1 has the least mean cost."]
    if ranking.friedman_p is None:
        notes.append(f"Too few instances for a test across them: it takes {FEWEST_INSTANCES}.")
    else:
        test = (
            "Friedman's test of no difference, corrected for ties"
            if len(ranking.configurations) > 2
            else "Friedman's test for two, the sign test, with ties split evenly"
        )
        notes.append(
            f"{test}: p {_p_text(ranking.friedman_p)}. p: against the baseline, {baseline}, "
            "Holm-corrected."
        )
        if ranking.instances < _ENOUGH_INSTANCES:
            notes.append("With so few instances, these tests are rough, and miss small effects.")
    rows = [[r.name, fixed_text(r.mean_rank, 2), _p_text(r.p)] for r in ranking.configurations]
    title = f"Ranks on {ranking.instances} instance{'s' * (ranking.instances > 1)}"
    return [Table(["configuration", "mean rank", "p"], rows, notes, title)]


def scaling_table(rows: Sequence[Scaling]) -> list[Table]:
    header = ["instance", "configuration", "workers", "seconds", "speed-up", "efficiency"]
    crowded = [row for row in rows if row.cores and row.workers > row.cores]
    cells = [
        [
            r.instance,
            r.configuration,
            str(r.workers) + "*" * (r in crowded),
            seconds_text(r.seconds),
            f"{r.speedup:.2f}",
            f"{r.efficiency:.2f}",
        ]
        for r in rows
    ]
    notes = ["Wall time of all runs, without start-up; speed-up is against the fewest workers."]
    notes += [
        f"* More workers than cores ({row.cores}): they took turns, so this does not show scaling."
        for row in crowded[:1]
    ]
    return [Table(header, cells, notes, labels=2, caption="Scaling with workers")] if rows else []


def speedup_tables(rows: Sequence[Speedup]) -> list[Table]:
    header = ["islands", "target", "reached", "seconds", "interval", "speed-up", "interval"]
    cells: dict[str, list[list[str]]] = {}
    for r in rows:
        cells.setdefault(f"Speed-up of {r.configuration} on {r.instance}", []).append(
            [
                str(r.islands),
                cost_text(r.target),
                f"{r.successes}/{r.runs}",
                seconds_text(r.seconds),
                f"{seconds_text(r.seconds_low)} to {seconds_text(r.seconds_high)}",
                fixed_text(r.speedup, 2),
                f"{fixed_text(r.speedup_low, 2)} to {fixed_text(r.speedup_high, 2)}",
            ]
        )
    note = (
        "The target is the median cost that one island of the baseline reaches within the budget. "
        "Seconds are the median time to it, with a 95 % bootstrap interval. A speed-up is against "
        "one island of the same configuration. A dash: too few runs got there."
    )
    tables = [Table(header, own, title=title, labels=0) for title, own in cells.items()]
    return [*tables, Table([], [], [SIMULATED, note])]
