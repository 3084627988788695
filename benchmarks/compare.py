"""Beside other solvers, at equal time."""

import peers
from common import load, references, run_parts, show, timed

import islands

SECONDS = 10


def ours(name, seconds):
    spent, solution = timed(islands.solve, load(name), prove=True, time_limit=seconds)
    return solution.cost, spent if solution.proven else None


def equal_time():
    solvers = {
        "islands": ours,
        "paper_ga.c": peers.paper_ga_c,
        "toulbar2": peers.toulbar2,
        "CP-SAT": peers.cp_sat,
        "pygmo": peers.pygmo,
    }
    names = [
        "tap_15_5_1",
        "tap_100_10_1",
        "tassc2005Aa",
        "30-20-95",
        "cap131",
        "celar6sub0",
    ]
    rows = []
    for name in names:
        rows.append([name, references()[name]])
        for solver in solvers.values():
            outcome = solver(name, SECONDS)
            cost, proof = outcome or ("n/a", None)
            rows[-1].append(
                ("none" if cost is None else str(cost))
                + (f" (proven, {proof:.2g} s)" if proof else "")
            )
    show(f"Best cost in {SECONDS} s on two cores", ["instance", "reference", *solvers], rows)


if __name__ == "__main__":
    run_parts(equal_time)
