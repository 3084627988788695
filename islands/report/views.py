"""The paper's table and a study's tables, and how numbers read in them."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

from islands.experiment.job import Proof
from islands.problem.inputs.generator import BUNDLED
from islands.report.cautions import cautions
from islands.report.comparison import Comparison, Scaling
from islands.report.numerals import cost_text
from islands.report.ranking import FEWEST_INSTANCES, Ranking
from islands.report.speedup import Speedup
from islands.report.summary import BEST_SEEN, InstanceResult, mean
from islands.report.table import Table, paragraphs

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
        cost_text(result.reference.cost) + _reference_mark(result),
        "opt" if result.reference.proven and summary.hits else cost_text(summary.best),
        f"{summary.hits}/{summary.runs}",
        seconds_text(summary.t),
        count_text(summary.gen),
        fixed_text(summary.agap, 3),
        fixed_text(summary.sigma, 3),
        count_text(summary.eval),
        fixed_text(summary.cache, 1),
    ]


def _reference_mark(result: InstanceResult) -> str:
    if result.reference.proven:
        return ""
    return "*" if result.reference.source == BEST_SEEN else "+"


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
    if any(result.name in BUNDLED for result in results):
        notes.append("The tap_10_3 and tap_15_5 instances are generated stand-ins for the paper's.")
    marks = {_reference_mark(result) for result in results}
    if "*" in marks:
        notes.append("* No optimum is known: hits and gaps are against the best cost seen.")
    if "+" in marks:
        notes.append("+ A published or given cost, not proven optimal here.")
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


def comparison_tables(
    comparisons: Sequence[Comparison],
    results: Sequence[InstanceResult],
    baseline: str,
    target_gap: float,
    notes_of: Callable[[Sequence[InstanceResult]], list[str]],
) -> list[Table]:
    """`notes_of` gives the notes on one instance's results. They stand under its own table, which
    LaTeX may move away from the others."""
    references = {result.name: result.reference for result in results}
    instances = [(name, list(rows)) for name, rows in groupby(comparisons, lambda r: r.instance)]
    has_targets = any(result.settings["target"] is not None for result in results)
    own = " or at their own target" if has_targets else ""
    legend = [
        f"success: runs within {target_gap:g} % of the reference{own}. gap: mean percent over the "
        "reference, with its 95 % interval. ERT and evals: expected seconds and evaluations to "
        "success, restarting failed runs.",
        _CLOCKS[clock_of(results)],
        f"A12: the chance of beating a run of the baseline, {baseline}. p: two-sided "
        "Mann-Whitney test against it, Holm-corrected over the whole study.",
    ]
    header = ["configuration", "success", "gap", "95 % interval", "ERT", "evals", "A12", "p"]
    tables = []
    for number, (name, rows) in enumerate(instances, 1):
        notes = notes_of([result for result in results if result.name == name])
        if number == len(instances):
            notes += legend
        title = f"{name}: reference {cost_text(references[name].cost)} ({references[name].source})"
        tables.append(Table(header, [_comparison_row(row) for row in rows], notes, title))
    return tables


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
    noun = "instances" if ranking.instances > 1 else "instance"
    title = f"Ranks on {ranking.instances} {noun}"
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


def speedup_tables(rows: Sequence[Speedup], notes: Sequence[str]) -> list[Table]:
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
    return [*tables, paragraphs(*notes, SIMULATED, note)]
