"""Meta's Rebalancer on a folder of shards, in a Python that has it.

    python rebalancer_peer.py FOLDER SECONDS MOST_MOVES FORMULA MOVE_TYPE

It prints each task's host as JSON. MOST_MOVES is 0 for no limit.
"""

import csv
import json
import sys
from pathlib import Path

from rebalancer import ProblemSolver

ABSOLUTE = 0  # its wheel takes enumerations by number


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def main(folder, seconds, most_moves, formula, move_type):
    tasks, hosts, replicas = (rows(f"{folder}/{t}.csv") for t in ("demands", "capacities", "apart"))
    now, groups = {host["processor"]: [] for host in hosts}, {}
    for row in rows(f"{folder}-current.csv"):
        now[row["processor"]].append(row["task"])
    for row in replicas:
        groups.setdefault(row["group"], []).append(row["task"])
    solver = ProblemSolver(service_name="islands", service_scope="benchmark")
    solver.set_object_name("task").set_container_name("host").set_assignment(now)
    for name in ("cpu", "disk"):
        solver.add_object_dimension(name, {row["task"]: float(row[name]) for row in tasks})
        solver.add_container_dimension(name, {row["processor"]: float(row[name]) for row in hosts})
        solver.add_constraint({"capacitySpec": {"name": name, "scope": "host", "dimension": name}})
    solver.add_scope("rack", {row["processor"]: row["rack"] for row in hosts})
    solver.add_partition("shard", groups)
    apart = {"name": "apart", "scope": "rack", "partitionName": "shard"}
    solver.add_constraint(
        {"groupCountSpec": apart | {"limit": {"type": ABSOLUTE, "globalLimit": 1}}}
    )
    balance = {"name": "balance", "scope": "host", "dimension": "cpu", "formula": int(formula)}
    solver.add_goal({"balanceSpec": balance})
    search = {"moveTypeList": [{f"{move_type}MoveTypeSpec": {}}, {"swapMoveTypeSpec": {}}]}
    search |= {"solveTime": int(seconds)} | (
        {"stopAfterMoves": int(most_moves)} if int(most_moves) else {}
    )
    solver.add_solver({"localSearchSolverSpec": search})
    print(json.dumps(solver.solve()["assignment"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
