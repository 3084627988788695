"""Runs HiGHS or toulbar2 on the arrays on standard input. It prints each better assignment as a
line of numbers, each better bound after `bound` or as toulbar2 does, and `done` at the end.
HiGHS also prints `step` for each node, or round of cuts.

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

    column_of = model["x"]  # of each task on each processor, or -1 where it may not go
    if not (column_of >= 0).any(axis=1).all():
        report("bound", "inf")
        return
    highs = highspy.Highs()
    _post_to_highs(highs, model)
    has_start = len(model["start"]) > 0
    if has_start:
        _start_highs_from(highs, model["start"], column_of)
    best_bound = 0.0

    def report_plan(values: Any) -> None:
        shares = np.where(column_of >= 0, np.asarray(values)[column_of], -1)
        report(*shares.argmax(axis=1))

    def report_bound(event: Any) -> None:
        nonlocal best_bound
        report("step")
        if best_bound < event.data_out.mip_dual_bound < np.inf:
            best_bound = event.data_out.mip_dual_bound
            report("bound", best_bound)

    highs.cbMipImprovingSolution.subscribe(lambda event: report_plan(event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(report_bound)
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        report_plan(highs.getSolution().col_value)
        report("bound", highs.getInfo().mip_dual_bound)
    elif status == highspy.HighsModelStatus.kInfeasible and not has_start:
        report("bound", "inf")


def _post_to_highs(highs: Any, model: Any) -> None:
    options = {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 0.0,
        "threads": 1,
        # On rows that are not whole numbers, presolve has called feasible models infeasible.
        "presolve": "off" if model["is_scaled"] else "choose",
    }
    _set_options(highs, options)
    costs = model["costs"]
    count = len(costs)
    nothing = np.zeros(0, np.int32)
    highs.addCols(count, costs, np.zeros(count), np.ones(count), 0, nothing, nothing, np.zeros(0))
    starts = model["starts"]
    columns = model["columns"]
    highs.addRows(
        len(starts), model["low"], model["high"], len(columns), starts, columns, model["values"]
    )
    binaries = np.arange(model["binaries"], dtype=np.int32)
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))


def _start_highs_from(highs: Any, plan: np.ndarray, column_of: np.ndarray) -> None:
    # Its own heuristics would spend most of the time looking for what it has been given.
    heuristics = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    _set_options(highs, {f"mip_heuristic_run_{name}": False for name in heuristics})
    placements = np.arange(column_of.max() + 1, dtype=np.int32)
    is_chosen = np.isin(placements, column_of[np.arange(len(plan)), plan])
    highs.setSolution(len(placements), placements, is_chosen.astype(np.float64))


def _set_options(highs: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def run_toulbar2(model: Any) -> None:
    """A task's values are its allowed processors. Only costs below the limit count."""
    import pytoulbar2

    limit = int(model["limit"])
    values = [np.flatnonzero(row) for row in model["allowed"]]
    network = pytoulbar2.CFN(limit, verbose=0)
    try:
        _post_to_toulbar2(network, model, values, limit)
        found = network.Solve(showSolutions=1)
    except network.Contradiction:
        found = None
    optimum = "inf"
    if found:
        plan, optimum, _solutions = found
        report(*plan)
    if not network.Limit:
        report("bound", optimum)


def _post_to_toulbar2(network: Any, model: Any, values: list[np.ndarray], limit: int) -> None:
    def listed(costs: np.ndarray, illegal: Any = False) -> list[float]:
        capped = np.minimum(costs // model["divisor"], limit)
        return np.where(illegal, limit, capped).ravel().tolist()

    for task, own in enumerate(values):
        network.AddVariable(f"t{task}", range(len(own)))
    for task, own in enumerate(values):
        network.AddFunction([task], listed(model["execution"][task, own]))
    links = (model[name].tolist() for name in ("pairs", "weights", "table_of", "least"))
    for pair, weight, table, least in zip(*links, strict=True):
        cells = np.ix_(values[pair[0]], values[pair[1]])
        costs = weight * model["tables"][table][cells] - least
        network.AddFunction(pair, listed(costs, model["conflicts"][table][cells]))
    for (processor, resource), capacity in np.ndenumerate(model["capacities"]):
        demands = np.where(model["allowed"][:, processor], model["demands"][:, resource], 0)
        if demands.sum() > capacity:
            terms = [
                (task, int(values[task].searchsorted(processor)), int(demands[task]))
                for task in np.flatnonzero(demands).tolist()
            ]
            network.AddGeneralizedLinearConstraint(terms, "<=", int(capacity))


def main(solver: str) -> None:
    report("started")  # which fails if the caller has gone before it could start the watchdog
    model = dict(np.load(io.BytesIO(sys.stdin.buffer.read())))
    if solver == "HiGHS":
        run_highs(model)
    else:
        run_toulbar2(model)
    report("done")
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
