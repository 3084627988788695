"""The paper's table and a study's tables, and how numbers read in them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from islands.experiment.job import Proof
from islands.problem.inputs.generator import BUNDLED
from islands.report.cautions import cautions
from islands.report.comparison import SIGNIFICANCE, Comparison, Scaling, can_be_significant
from islands.report.numerals import Bold, cost_text
from islands.report.ranking import FEWEST_INSTANCES, Ranking
from islands.report.speedup import Speedup
from islands.report.summary import BEST_SEEN, InstanceResult, mean
from islands.report.table import WIDTH, Table, column_widths

SIMULATED = "Seconds are simulated, with a core for each island."
# Demšar's rule of thumb for the χ² approximation in Friedman's test.
_ENOUGH_INSTANCES = 11
_CLOCKS = {
    "one core": "Seconds are those of one core that a run's islands share evenly.",
    "simulated cores": SIMULATED,
    "mixed": "Seconds are simulated where a configuration sets simulate_cores, and else those of "
    "one core that a run's islands share evenly.",
}


def fixed_text(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def seconds_text(value: float | None) -> str:
    return fixed_text(value, 3 if value is None or value < 10 else 1)


def count_text(value: float | None) -> str:
    return f"{value / 1e6:.1f}M" if value is not None and value >= 1e6 else fixed_text(value, 0)


def paper_table(results: Sequence[InstanceResult]) -> Table:
    proofs = any(result.proof for result in results)
    ran = [result for result in results if result.runs]
    header = ["instance", "optimum", "best", "hits", "t", "gen", "agap", "σ", "eval", "cache"]
    rows = [_paper_row(result) for result in ran]
    if any(_known_cost(result) != "-" for result in ran):
        header.insert(2, "known")
        for row, result in zip(rows, ran, strict=True):
            row.insert(2, _known_cost(result))
    if proofs:
        header.insert(2, "exact")
        for row, result in zip(rows, ran, strict=True):
            row.insert(2, _proof_time(result.proof))
    notes = [*_paper_legend(ran, proofs), *_instance_notes(ran), *cautions(ran)]
    return Table(header, rows, notes, caption="Results by instance")


def _paper_row(result: InstanceResult) -> list[str]:
    summary = result.summary
    return [
        result.name,
        cost_text(result.reference.cost) if result.reference.proven else "-",
        "opt" if result.reference.proven and summary.hits else cost_text(summary.best),
        f"{summary.hits}/{summary.runs}",
        seconds_text(summary.t),
        count_text(summary.gen),
        fixed_text(summary.agap, 3),
        fixed_text(summary.sigma, 3),
        count_text(summary.eval),
        fixed_text(summary.cache, 1),
    ]


def _known_cost(result: InstanceResult) -> str:
    """Return a reference that is neither an optimum nor the best of these runs."""
    reference = result.reference
    is_own_best = reference.source == BEST_SEEN and reference.cost == result.summary.best
    return "-" if reference.proven or is_own_best else cost_text(reference.cost)


def _proof_time(proof: Proof | None) -> str:
    if proof is None:
        return "-"
    return seconds_text(proof.seconds) if proof.proven else f">{seconds_text(proof.seconds)}"


def _paper_legend(results: Sequence[InstanceResult], proofs: bool) -> list[str]:
    notes = [f"{'exact and t are' if proofs else 't is'} in seconds; agap, σ and cache in percent."]
    if any(result.settings["simulate_cores"] for result in results):
        notes.append(SIMULATED)
    if known := [r for r in results if r.reference.proven and r.reference.cost is not None]:
        reached = sum(result.summary.hits > 0 for result in known)
        notes.insert(0, f"Reached {reached} of {len(known)} known optima.")
    if any(result.name in BUNDLED and not result.settings["objective"] for result in results):
        notes.append("The tap_10_3 and tap_15_5 instances are generated stand-ins for the paper's.")
    if any(result.reference.source == BEST_SEEN for result in results):
        notes.append("Where no optimum is known, hits and gaps are against the best cost seen.")
    if any(_known_cost(result) != "-" for result in results):
        notes.append("known: the cost that gaps are against, which is not proven optimal here.")
    return notes


def _instance_notes(results: Sequence[InstanceResult]) -> list[str]:
    notes = []
    for result in results:
        if result.reference.cost == 0:
            notes.append(f"{result.name}: the reference is 0, so gaps are absolute.")
        if result.reference.proven and result.reference.cost is None:
            notes.append(f"{result.name}: proven to have no feasible assignment.")
        elif lost := result.summary.runs - result.summary.feasible:
            notes.append(
                f"{result.name}: {lost} of its runs found nothing feasible, and have no gap."
            )
        if busy := mean([run.busy for run in result.runs if run.busy]):
            notes.append(f"{result.name}: evaluators were busy {100 * busy:.0f} % of the time.")
        if widened := result.widened_imbalance:
            notes.append(f"{result.name}: the imbalance had to be {100 * widened:.0f} %.")
        if result.caveats:
            notes.append(f"{result.name}: {'; '.join(result.caveats)}.")
    return notes


def provenance_tables(results: Sequence[InstanceResult]) -> list[Table]:
    mixed = [
        [f"{r.name} {r.configuration}".strip(), f"{len(r.earlier_search)} of {len(r.runs)}"]
        for r in results
        if r.earlier_search
    ]
    note = "Its memetic search was different: compare these runs with others with care."
    header = ["instance", "runs begun by another search"]
    tables = [Table(header, mixed, [note])] if mixed else []
    return tables + _node_table(results)


def _node_table(results: Sequence[InstanceResult]) -> list[Table]:
    nodes = [run.nodes for result in results for run in result.runs]
    islands = Counter(node for used in nodes for node in used)
    runs = Counter(node for used in nodes for node in set(used))
    rows = [[node, str(runs[node]), str(islands[node])] for node in sorted(islands)]
    return [Table(["node", "runs", "islands"], rows)] if len(rows) > 1 else []


def clock_of(results: Sequence[InstanceResult]) -> str:
    """Name the clock that a study's times are on."""
    kinds = {result.settings["simulate_cores"] for result in results}
    if len(kinds) > 1:
        return "mixed"
    return "simulated cores" if True in kinds else "one core"


def gap_table(
    comparisons: Sequence[Comparison],
    results: Sequence[InstanceResult],
    baseline: str,
    notes: Sequence[str],
) -> Table:
    """Tabulate instances by configurations. `results` has one for each of the comparisons."""
    cells = {}
    for row, result in zip(comparisons, results, strict=True):
        text = fixed_text(row.mean_gap, 2)
        if row.gap_high is not None and row.mean_gap is not None:
            text += f"±{row.gap_high - row.mean_gap:.2f}"
        if result.summary.feasible < row.runs:
            text += f" ({result.summary.feasible})"
        differs = row.p_holm is not None and row.p_holm < SIGNIFICANCE
        cells[row.instance, row.configuration] = Bold(text) if differs else text
    counts = sorted({row.runs for row in comparisons})
    runs = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    references = {result.name: result.reference for result in results}
    listed = "; ".join(f"{name} {cost_text(r.cost)} ({r.source})" for name, r in references.items())
    legend = [f"Runs in each cell: {runs}. References: {listed}."]
    if any(reference.cost == 0 for reference in references.values()):
        legend.append("Where the reference is 0, gaps are absolute.")
    if any(result.summary.feasible < result.summary.runs for result in results):
        legend.append("In brackets: the runs that were feasible, which alone have a gap.")
    if not can_be_significant(comparisons):
        legend.append("With so few runs for so many comparisons, no difference can be significant.")
    title = "Mean gap: percent over the reference, with its 95 % interval"
    table = _by_instance_and_configuration(cells, title, [*legend, *notes])
    if all(row.p_holm is None for row in comparisons):
        return table
    return replace(
        table,
        bold_means=f"differs from the baseline, {baseline}, at p < {SIGNIFICANCE} (two-sided "
        "Mann-Whitney test, Holm-corrected over the whole study).",
    )


def success_table(
    comparisons: Sequence[Comparison],
    results: Sequence[InstanceResult],
    target_gap: float,
    budget: Mapping[str, float],
) -> Table:
    unit = "evaluations" if "evaluations" in budget else "seconds"
    cells = {}
    for row in comparisons:
        text = f"{row.successes}/{row.runs}"
        if unit == "evaluations" and row.expected_evaluations_to_target is not None:
            text += f" ({_rough_count_text(row.expected_evaluations_to_target)})"
        elif unit == "seconds" and row.expected_seconds_to_target is not None:
            text += f" ({_time_text(row.expected_seconds_to_target)})"
        cells[row.instance, row.configuration] = text
    title = f"Successes: runs within {target_gap:g} % of the reference"
    if any(result.settings["target"] is not None for result in results):
        title += " or at their own target"
    notes = [f"In brackets: the expected {unit} to a success, restarting failed runs (ERT)."]
    if unit == "seconds":
        notes.append(_CLOCKS[clock_of(results)])
    return _by_instance_and_configuration(cells, title, notes)


def _by_instance_and_configuration(
    cells: Mapping[tuple[str, str], str], title: str, notes: Sequence[str]
) -> Table:
    """Instances go down the side, unless that is too wide and the other way is narrower."""
    instances = dict.fromkeys(instance for instance, _ in cells)
    names = dict.fromkeys(name for _, name in cells)
    rows = [[each, *(cells.get((each, name), "-") for name in names)] for each in instances]
    upright = [["instance", *names], *rows]
    turned = [["configuration", *instances], *map(list, list(zip(*upright, strict=True))[1:])]
    room = max(WIDTH, sum(column_widths(turned)))
    header, *body = upright if sum(column_widths(upright)) <= room else turned
    return Table(header, body, notes, title, splits=True)


def _rough_count_text(count: float) -> str:
    return f"{count / 1e3:.0f}k" if 1e4 <= count < 1e6 else count_text(count)


def _time_text(seconds: float) -> str:
    """Keep two digits of a short time."""
    if not 0 < seconds < 0.01:
        return seconds_text(seconds)
    return fixed_text(seconds, 1 - math.floor(math.log10(seconds)))


def _p_text(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else fixed_text(p, 3)


def ranking_table(ranking: Ranking, baseline: str) -> list[Table]:
    if len(ranking.configurations) < 2 or ranking.instances < 2:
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
    title = f"Ranks on {ranking.instances} instances"
    return [Table(["configuration", "mean rank", "p"], rows, notes, title)]


def scaling_table(rows: Sequence[Scaling]) -> list[Table]:
    header = ["instance", "configuration", "workers", "seconds", "speed-up", "efficiency"]
    crowded = [row for row in rows if row.cores and row.workers > row.cores]
    cells = [
        [
            r.instance,
            r.configuration,
            f"{r.workers}*" if r in crowded else str(r.workers),
            seconds_text(r.seconds),
            f"{r.speedup:.2f}",
            f"{r.efficiency:.2f}",
        ]
        for r in rows
    ]
    notes = ["Wall time of all runs, without start-up; speed-up is against the fewest workers."]
    if crowded:
        cores = crowded[0].cores
        notes.append(
            f"* More workers than cores ({cores}): they took turns, so this does not show scaling."
        )
    return [Table(header, cells, notes, labels=2, caption="Scaling with workers")] if rows else []


def speedup_table(rows: Sequence[Speedup]) -> list[Table]:
    header = ["instance", "configuration", "islands", "reached", "seconds", "speed-up", "interval"]
    cells = [
        [
            r.instance if r.islands == 1 else "",
            r.configuration if r.islands == 1 else "",
            str(r.islands),
            f"{r.successes}/{r.runs}",
            r.seconds_sign + _time_text(r.seconds),
            r.speedup_sign + fixed_text(r.speedup, 2),
            "" if r.islands == 1 else _interval_text(r.speedup_low, r.speedup_high),
        ]
        for r in rows
    ]
    targets = "; ".join(dict.fromkeys(f"{r.instance} {cost_text(r.target)}" for r in rows))
    notes = [
        f"Targets: {targets}. Unless the study sets one, four in five of the baseline's runs reach "
        "it on one island.",
        "Seconds are the median simulated time to the target, with a core for each island. A "
        "speed-up is against one island of the same configuration, with a 95 % bootstrap interval.",
    ]
    if any(r.seconds_sign for r in rows):
        notes.append(
            "> and < mark bounds, where most runs missed the target. If they did on both sides, "
            "the speed-up is unknown."
        )
    return [Table(header, cells, notes, "Speed-up to equal quality", labels=2)] if rows else []


def _interval_text(low: float, high: float | None) -> str:
    if high is None:
        return f"{low:.2f} or more"
    return f"{low:.2f} to {high:.2f}" if low else f"{high:.2f} or less"
