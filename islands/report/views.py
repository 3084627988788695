"""The paper's table, and how numbers read in all tables."""

from collections import Counter
from collections.abc import Sequence

from islands.numerals import number_text
from islands.problem.inputs.generator import BUNDLED
from islands.problem.numbers.fixed_point import Number
from islands.report.summary import BEST_SEEN, InstanceResult
from islands.report.table import Table

SIMULATED = "Seconds are simulated, with a core for each island."


def cost_text(cost: Number | None) -> str:
    return "none" if cost is None else number_text(cost)


def fixed_text(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def seconds_text(value: float | None) -> str:
    return fixed_text(value, 3 if value is None or value < 10 else 1)


def count_text(value: float | None) -> str:
    return f"{value / 1e6:.1f}M" if value is not None and value >= 1e6 else fixed_text(value, 0)


def paper_table(results: Sequence[InstanceResult]) -> Table:
    proofs = any(result.proof for result in results)
    header = ["instance", "optimum", *["exact"] * proofs, "best", "hits", "t", "gen"]
    rows = []
    for result in results:
        summary, reference = result.summary, result.reference
        if not result.runs:
            continue
        mark = "" if reference.proven else "*" if reference.source == BEST_SEEN else "+"
        exact = result.proof and ("" if result.proof.proven else ">") + seconds_text(
            result.proof.seconds
        )
        rows.append(
            [
                result.name,
                cost_text(reference.cost) + mark,
                *[exact or "-"] * proofs,
                "opt" if reference.proven and summary.hits else cost_text(summary.best),
                f"{summary.hits}/{summary.runs}",
                seconds_text(summary.t),
                count_text(summary.gen),
                fixed_text(summary.agap, 3),
                fixed_text(summary.sigma, 3),
                count_text(summary.eval),
                fixed_text(summary.cache, 1),
            ]
        )
    notes = _paper_notes([result for result in results if result.runs], proofs)
    return Table(
        [*header, "agap", "σ", "eval", "cache"], rows, notes, caption="Results by instance"
    )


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
    if any(result.name in BUNDLED for result in results):
        notes.append("The tap_10_3 and tap_15_5 instances are generated stand-ins for the paper's.")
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
