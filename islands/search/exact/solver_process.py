"""Runs HiGHS or toulbar2 on the arrays on standard input. It prints each better assignment as a
line of numbers, each better bound after `bound` or as toulbar2 does, and `done` at the end.

It is a script, and imports nothing of the package, so that it starts quickly.
"""

import io
import os
import sys
from typing import Any

import numpy as np


def report(*words: Any) -> None:
    print(*words, flush=True)


def run_highs(model: Any) -> None:
    import highspy

    x, costs, starts, columns = (model[name] for name in ("x", "costs", "starts", "columns"))
    if not (x >= 0).any(axis=1).all():
        return report("bound", "inf")
    highs = highspy.Highs()
    placements = np.arange(x.max() + 1, dtype=np.int32)
    options: dict[str, Any] = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.0,
        "threads": 1,
    }
    # On rows that are not whole numbers, presolve has called feasible models infeasible.
    options["presolve"] = "off" if model["is_scaled"] else "choose"
    for name, value in options.items():
        highs.setOptionValue(name, value)
    count = len(costs)
    nothing = np.zeros(0, np.int32)
    highs.addCols(count, costs, np.zeros(count), np.ones(count), 0, nothing, nothing, np.zeros(0))
    highs.addRows(
        len(starts), model["low"], model["high"], len(columns), starts, columns, model["values"]
    )
    binaries = np.arange(model["binaries"], dtype=np.int32)
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    if len(start := model["start"]):
        # Its own heuristics would spend most of the time looking for what it has been given.
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            highs.setOptionValue(f"mip_heuristic_run_{name}", False)
        chosen = np.isin(placements, x[np.arange(len(x)), start])
        highs.setSolution(len(placements), placements, chosen.astype(np.float64))
    reported = [0.0]

    def report_plan(values: Any) -> None:
        report(*np.where(x >= 0, np.asarray(values)[x], -1).argmax(axis=1))

    def report_bound(event: Any) -> None:
        if reported[0] < event.data_out.mip_dual_bound < np.inf:
            reported[0] = event.data_out.mip_dual_bound
            report("bound", reported[0])

    highs.cbMipImprovingSolution.subscribe(lambda event: report_plan(event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(report_bound)
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        report_plan(highs.getSolution().col_value)
        report("bound", highs.getInfo().mip_dual_bound)
    elif status == highspy.HighsModelStatus.kInfeasible and not len(start):
        report("bound", "inf")
    return None


def run_toulbar2(model: Any) -> None:
    """A task's values are its allowed processors. Only costs below the limit count."""
    import pytoulbar2

    limit = int(model["limit"])
    values = [np.flatnonzero(row) for row in model["allowed"]]
    network = pytoulbar2.CFN(limit, verbose=0)
    try:
        _post(network, model, values, limit)
        found = network.Solve(showSolutions=1)
    except network.Contradiction:
        found = None
    if found:
        report(*found[0])
    if not network.Limit:
        report("bound", found[1] if found else "inf")


def _post(network: Any, model: Any, values: list[np.ndarray], limit: int) -> None:
    def listed(costs: np.ndarray, illegal: Any = False) -> list[float]:
        return (
            np.where(illegal, limit, np.minimum(costs // model["divisor"], limit)).ravel().tolist()
        )

    for task, own in enumerate(values):
        network.AddVariable(f"t{task}", range(len(own)))
    for task, own in enumerate(values):
        network.AddFunction([task], listed(model["execution"][task, own]))
    links = (model[name].tolist() for name in ("pairs", "weights", "table_of", "least"))
    for pair, weight, table, least in zip(*links, strict=True):
        cells = np.ix_(values[pair[0]], values[pair[1]])
        costs = weight * model["tables"][table][cells] - least
        network.AddFunction(pair, listed(costs, model["conflicts"][table][cells]))
    for (k, resource), capacity in np.ndenumerate(model["capacities"]):
        demands = model["demands"][:, resource] * model["allowed"][:, k]
        if demands.sum() > capacity:
            tasks = np.flatnonzero(demands).tolist()
            terms = [(i, int(values[i].searchsorted(k)), int(demands[i])) for i in tasks]
            network.AddGeneralizedLinearConstraint(terms, "<=", int(capacity))


def main(solver: str) -> None:
    report("started")  # which fails if the caller has gone before it could start the watchdog
    model = dict(np.load(io.BytesIO(sys.stdin.buffer.read())))
    {"HiGHS": run_highs, "toulbar2": run_toulbar2}[solver](model)
    report("done")
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
