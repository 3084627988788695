"""Other solvers, each as a function from an instance's name and a time limit to
(best cost or None, seconds to a proof or None). Building a peer's model is not timed."""

import multiprocessing
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
from common import SCRATCH, c_program, load, tap_file, timed

import islands
from islands.search.costs import with_barriers


def in_new_processes(*calls):
    """toulbar2 keeps global state, and some of the peers' libraries clash in one process."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(calls), context, max_tasks_per_child=1) as pool:
        return [future.result() for future in [pool.submit(*call) for call in calls]]


def checked_cost(problem, assignment):
    answer = islands.evaluate(problem, assignment)
    return answer.cost if answer.feasible else None


def best_of(outcomes):
    return tuple(
        min((each for each in column if each is not None), default=None)
        for column in zip(*outcomes, strict=True)
    )


def toulbar2_once(name, seconds, search):
    import pytoulbar2

    problem = load(name)
    model = pytoulbar2.CFN(vns=-1 if search == "vns" else None)
    if search == "pils":
        model.Option.pils_cmd = "3 0 0.333 100 500 10000 0.1 0.5 0.1 0.1"  # the default of -pils
    if problem.source and problem.source.endswith(".wcsp"):
        model.Read(problem.source)
    else:
        for task, costs in enumerate(problem.execution.tolist()):
            model.AddVariable(f"t{task}", range(problem.processors))
            model.AddFunction([task], costs)
        for pair, weight, table in zip(
            problem.pairs.tolist(), problem.weights, problem.table_of, strict=True
        ):
            model.AddFunction(pair, (weight * problem.tables[table]).ravel().tolist())
        for (k, r), capacity in np.ndenumerate(problem.capacities):
            terms = [(task, k, need) for task, need in enumerate(problem.demands[:, r].tolist())]
            model.AddGeneralizedLinearConstraint(terms, "<=", int(capacity))
    spent, found = timed(model.Solve, timeLimit=seconds)
    proven = not model.Limit and search != "vns" and spent < 0.95 * seconds
    return found and checked_cost(problem, found[0]), spent if proven else None


def toulbar2(name, seconds):
    """The best of its exact search, its neighbourhood search and -pils, each with a core."""
    rounds = [("exact", "vns")] + [("pils",)] * (not load(name).resources)
    calls = [[(toulbar2_once, name, seconds, search) for search in each] for each in rounds]
    return best_of([outcome for each in calls for outcome in in_new_processes(*each)])


def highs(file):
    """The optimum of an LP file, and the seconds to its proof."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(file))
    seconds, _ = timed(solver.run)
    return solver.getInfo().objective_function_value, seconds


def tight_terms(model, problem, x):
    """A variable for each pair of placements, as `islands convert` writes it."""
    for (i, j), weight, table in zip(problem.pairs, problem.weights, problem.table_of, strict=True):
        y = {(k, m): model.new_bool_var("") for k in x[i] for m in x[j]}
        yield from ((both, weight * problem.tables[table][cell]) for cell, both in y.items())
        for side, task in enumerate((i, j)):
            for k, on in x[task].items():
                model.add_exactly_one([~on, *(y[cell] for cell in y if cell[side] == k)])


def compact_terms(model, problem, x):
    """One variable for each task's communication with the tasks after it."""
    for task, placements in enumerate(x):
        own = np.flatnonzero(problem.pairs[:, 0] == task)
        tables = problem.tables[problem.table_of[own]] * problem.weights[own, None, None]
        others = [(n, m, on) for n, j in enumerate(problem.pairs[own, 1]) for m, on in x[j].items()]
        low, high = int(tables.min(axis=(1, 2)).sum()), int(tables.max(axis=(1, 2)).sum())
        cost = model.new_int_var(low, high, "")
        for k, on in placements.items() if tables.any() else ():
            paid = sum(int(tables[n, k, m]) * other for n, m, other in others if tables[n, k, m])
            model.add(cost == paid).only_enforce_if(on)
        yield cost, 1


def cp_sat_once(name, seconds, communication_terms):
    from ortools.sat.python import cp_model

    problem, model = load(name), cp_model.CpModel()
    processors, total = range(problem.processors), cp_model.LinearExpr.weighted_sum
    barred = np.zeros(problem.execution.shape) if problem.forbidden is None else problem.forbidden
    x = [{k: model.new_bool_var("") for k in processors if not row[k]} for row in barred]
    for row in x:
        model.add_exactly_one(row.values())
    for (i, j), table in zip(problem.pairs, problem.table_of, strict=True):
        for k, m in () if problem.conflicts is None else np.argwhere(problem.conflicts[table]):
            model.add_implication(x[i][k], ~x[j][m])
    for (k, r), capacity in np.ndenumerate(problem.capacities):
        model.add(total([row[k] for row in x], problem.demands[:, r].tolist()) <= int(capacity))
    terms = [(on, problem.execution[i, k]) for i, row in enumerate(x) for k, on in row.items()]
    terms += communication_terms(model, problem, x)
    model.minimize(total([on for on, _ in terms], [int(cost) for _, cost in terms]))
    solver = cp_model.CpSolver()
    # Eight workers even on two cores: with fewer, it drops its neighbourhood searches.
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 8
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None, None
    assignment = [next(k for k, on in row.items() if solver.value(on)) for row in x]
    return checked_cost(
        problem, assignment
    ), solver.wall_time if status == cp_model.OPTIMAL else None


def cp_sat(name, seconds):
    """The better of two models, each given the whole time and both cores."""
    models = (tight_terms, compact_terms)
    return best_of([in_new_processes((cp_sat_once, name, seconds, terms))[0] for terms in models])


@numba.njit(cache=True)
def penalized_cost(
    x, options, execution, pairs, weights, table_of, tables, demands, capacities, penalty
):
    cost, room, where = 0.0, capacities.copy(), np.empty(len(x), np.int64)
    for i in range(len(x)):
        where[i] = options[i, int(x[i])]
        cost += execution[i, where[i]]
        room[where[i]] -= demands[i]
    for p in range(len(pairs)):
        cost += weights[p] * tables[table_of[p], where[pairs[p, 0]], where[pairs[p, 1]]]
    return cost + penalty * np.maximum(-room, 0).sum()


class PygmoProblem:
    def __init__(self, problem):
        execution, tables = with_barriers(problem)
        forbidden = (
            np.zeros(execution.shape, bool) if problem.forbidden is None else problem.forbidden
        )
        self.options, self.counts = np.argsort(forbidden, kind="stable"), (~forbidden).sum(axis=1)
        self.arrays = (
            self.options,
            execution,
            problem.pairs,
            problem.weights,
            problem.table_of,
            tables,
            problem.demands,
            problem.capacities,
            problem.magnitude,
        )

    def fitness(self, x):
        return [penalized_cost(x, *self.arrays)]

    def get_bounds(self):
        return [0] * len(self.counts), (self.counts - 1).tolist()

    def get_nix(self):
        return len(self.counts)


def pygmo(name, seconds):
    """Four islands of 100 in a ring, in processes, with a compiled objective."""
    import pygmo as pg

    problem = load(name)
    wrapped = PygmoProblem(problem)
    algorithm = pg.sga(
        gen=100, crossover="binomial", cr=0.5, m=1 / problem.tasks, mutation="uniform", param_s=3
    )
    archipelago = pg.archipelago(4, t=pg.ring(), algo=algorithm, prob=wrapped, pop_size=100, seed=0)
    deadline = None
    while deadline is None or time.monotonic() < deadline:
        archipelago.evolve()
        archipelago.wait_check()
        deadline = deadline or time.monotonic() + seconds  # the first round starts the processes
    champion = archipelago.get_champions_x()[np.argmin(archipelago.get_champions_f())].astype(int)
    return checked_cost(problem, wrapped.options[np.arange(problem.tasks), champion]), None


def paper_ga_c(name, seconds):
    """Run after run on both cores. It reads only .tap files."""
    if not name.startswith("tap_"):
        return None
    outputs = [SCRATCH / f"c{seed}.txt" for seed in (1, 2)]
    command = ["timeout", str(seconds), "stdbuf", "-oL", c_program(), tap_file(name), "1000000"]
    for process in [
        subprocess.Popen([*command, str(seed)], stdout=file.open("w"))
        for seed, file in enumerate(outputs)
    ]:
        process.wait()
    return min(
        int(line.split()[0]) for file in outputs for line in file.read_text().splitlines()
    ), None
