"""The tables that people read."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from islands.numerals import number_text
from islands.problem.numbers.fixed_point import Number
from islands.report.comparison import Comparison, Scaling
from islands.report.speedup import Speedup
from islands.report.summary import BEST_SEEN, InstanceResult
from islands.report.table import Table

SIMULATED = "Seconds are simulated, with a core for each island."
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


def cost_text(cost: Number | None) -> str:
    return "none" if cost is None else number_text(cost)


def _fixed(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def _seconds(value: float | None) -> str:
    return _fixed(value, 3 if value is None or value < 10 else 1)


def _count(value: float | None) -> str:
    return f"{value / 1e6:.1f}M" if value is not None and value >= 1e6 else _fixed(value, 0)


def paper_table(results: Sequence[InstanceResult]) -> Table:
    proofs = any(result.proof for result in results)
    header = ["instance", "optimum", *["exact"] * proofs, "best", "hits", "t", "gen"]
    rows = []
    for result in results:
        summary, reference = result.summary, result.reference
        if not result.runs:
            continue
        mark = "" if reference.proven else "*" if reference.source == BEST_SEEN else "+"
        exact = result.proof and ("" if result.proof.proven else ">") + _seconds(
            result.proof.seconds
        )
        rows.append(
            [
                result.name,
                cost_text(reference.cost) + mark,
                *[exact or "-"] * proofs,
                "opt" if reference.proven and summary.hits else cost_text(summary.best),
                f"{summary.hits}/{summary.runs}",
                _seconds(summary.t),
                _count(summary.gen),
                _fixed(summary.agap, 3),
                _fixed(summary.sigma, 3),
                _count(summary.eval),
                _fixed(summary.cache, 1),
            ]
        )
    notes = _paper_notes([result for result in results if result.runs], proofs)
    return Table([*header, "agap", "σ", "eval", "cache"], rows, notes)


def _paper_notes(results: Sequence[InstanceResult], proofs: bool) -> list[str]:
    notes = [f"{'exact and t are' if proofs else 't is'} in seconds; agap, σ and cache in percent."]
    notes += [SIMULATED] * any(result.settings["simulate_cores"] for result in results)
    if known := [
        result
        for result in results
        if result.reference.proven and result.reference.cost is not None
    ]:
        reached = sum(result.summary.hits > 0 for result in known)
        notes.insert(0, f"Reached {reached} of {len(known)} known optima.")
    unproven = {
        result.reference.source == BEST_SEEN for result in results if not result.reference.proven
    }
    if True in unproven:
        notes.append("* No optimum is known: hits and gaps are against the best cost seen.")
    if False in unproven:
        notes.append("+ A published or given cost, not proven optimal here.")
    for result in results:
        if result.reference.cost == 0:
            notes.append(f"{result.name}: the reference is 0, so gaps are absolute.")
        if result.reference.proven and result.reference.cost is None:
            notes.append(f"{result.name}: proven to have no feasible assignment.")
        elif lost := result.summary.runs - result.summary.feasible:
            notes.append(
                f"{result.name}: {lost} of its runs found nothing feasible, and have no gap."
            )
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
    header = ["instance", "runs begun by an earlier release"]
    return [Table(header, mixed, [note])] * bool(mixed) + _node_table(results)


def _node_table(results: Sequence[InstanceResult]) -> list[Table]:
    nodes = [run.nodes for result in results for run in result.runs]
    islands = Counter(node for used in nodes for node in used)
    runs = Counter(node for used in nodes for node in set(used))
    rows = [[node, str(runs[node]), str(islands[node])] for node in sorted(islands)]
    return [Table(["node", "runs", "islands"], rows)] if len(rows) > 1 else []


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
        "reference, with its 95 % interval. ERT: expected seconds to success, restarting failed "
        "runs.",
        _CLOCKS[clock_of(results)],
        f"A12: the chance of beating a run of the baseline, {baseline}. p: two-sided "
        "Mann-Whitney test against it, Holm-corrected over the whole study.",
    ]
    return [
        Table(
            ["configuration", "success", "gap", "95 % interval", "ERT", "A12", "p"],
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
        _fixed(row.mean_gap, 2),
        "-" if row.gap_low is None else f"{row.gap_low:.2f} to {row.gap_high:.2f}",
        _seconds(row.expected_seconds_to_target),
        _fixed(row.a12, 2),
        "<0.001" if row.p_holm is not None and row.p_holm < 0.001 else _fixed(row.p_holm, 3),
    ]


def scaling_table(rows: Sequence[Scaling]) -> list[Table]:
    header = ["instance", "configuration", "workers", "seconds", "speed-up", "efficiency"]
    crowded = [row for row in rows if row.cores and row.workers > row.cores]
    cells = [
        [
            r.instance,
            r.configuration,
            str(r.workers) + "*" * (r in crowded),
            _seconds(r.seconds),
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
    return [Table(header, cells, notes, labels=2)] if rows else []


def speedup_table(rows: Sequence[Speedup]) -> Table:
    header = ["instance", "configuration", "islands", "target", "reached", "seconds"]
    cells = [
        [
            r.instance,
            r.configuration,
            str(r.islands),
            cost_text(r.target),
            f"{r.successes}/{r.runs}",
            _seconds(r.seconds),
            f"{_seconds(r.seconds_low)} to {_seconds(r.seconds_high)}",
            _fixed(r.speedup, 2),
            f"{_fixed(r.speedup_low, 2)} to {_fixed(r.speedup_high, 2)}",
        ]
        for r in rows
    ]
    note = (
        "The target is the median cost that one island reaches within the budget. Seconds are the "
        "median time to it, with a 95 % bootstrap interval. A dash: too few runs got there."
    )
    return Table([*header, "interval", "speed-up", "interval"], cells, [SIMULATED, note], labels=2)
