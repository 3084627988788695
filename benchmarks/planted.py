"""Problems drawn at random around a plan that is known to be feasible, and a plain greedy plan."""

from typing import NamedTuple

import numpy as np
from inputs import flows_of, grid_pairs

import islands

SHAPES = ("none", "mesh", "tree", "hubs", "pieces", "dense")
RULES = ("forbidden", "pinned", "apart", "together")
# Limits on what is drawn, for memory: cells of an N×M table, and tasks of a dense graph.
_MOST_CELLS, _MOST_DENSE_TASKS = 4_000_000, 400


class Draw(NamedTuple):
    description: str
    problem: islands.Problem
    planted: np.ndarray
    replanning: dict  # arguments of `solve`
    arrays: dict  # those of `from_arrays`

    def cost_of(self, plan):
        """With its moves, or infinity if it breaks a rule."""
        evaluation = islands.evaluate(self.problem, plan)
        moves = np.count_nonzero(plan != self.replanning.get("current", plan))
        cost = evaluation.cost + moves * self.replanning.get("move_cost", 0)
        is_legal = evaluation.feasible and moves <= self.replanning.get("max_moves", moves)
        return int(cost) if is_legal else np.inf


def draw(seed, most_tasks=100_000, most_processors=2000, of_clusters=False):
    """With `of_clusters`, also with prices, zones, and limits on distances and moves."""
    rng = np.random.default_rng(seed)
    shape, tasks = rng.choice(SHAPES), _between(rng, 20, most_tasks)
    tasks = min(tasks, _MOST_DENSE_TASKS) if shape == "dense" else tasks
    processors = _between(rng, 2, min(most_processors, tasks, _MOST_CELLS // tasks))
    machine, distances = _machine(rng, processors)
    processors, pairs = len(distances), _pairs(rng, shape, tasks)
    # Neighbours have near numbers until they are shuffled, so this plan is a fairly good one.
    number, planted = rng.permutation(tasks), np.zeros(tasks, int)
    planted[number] = np.arange(tasks) * processors // tasks
    volumes = rng.integers(1, rng.choice([2, 10, 1000]), len(pairs))
    arrays = {"flows": flows_of(number[pairs], tasks, volumes), "distances": distances}
    words = [f"{tasks}×{processors}", shape, machine]
    if resources := rng.choice(4, p=[0.1, 0.5, 0.25, 0.15]):
        fill = rng.choice([0.3, 0.7, 0.9, 0.97, 0.99])
        demands = rng.integers(1, rng.choice([2, 10, 100]), (tasks, resources))
        loads = np.column_stack([np.bincount(planted, each, processors) for each in demands.T])
        usual = np.ceil(loads.mean(axis=0) / fill)
        arrays |= {"demands": demands, "capacities": np.maximum(loads, usual).astype(int)}
        words.append(f"{resources} resources {fill:.0%} full")
    if (spread := rng.choice([0, 0, 3, 100])) or shape == "none":
        arrays["execution"] = rng.integers(spread + 1, size=(tasks, processors))
        words.append(f"execution to {spread}")
    for rule in RULES:
        if rng.random() < 0.2:
            arrays[rule] = _rule(rng, rule, planted, processors)
            words.append(rule)
    replanning = {}
    if rng.random() < 0.25:
        strays = rng.random(tasks) < rng.choice([0.02, 0.2])
        current = np.where(strays, rng.integers(processors, size=tasks), planted)
        replanning = {"current": current, "move_cost": int(rng.choice([1, 20]))}
        words.append(f"moves at {replanning['move_cost']}")
    if of_clusters:
        words += _add_cluster_rules(rng, arrays, replanning, planted, number[pairs])
    return Draw(", ".join(words), islands.from_arrays(**arrays), planted, replanning, arrays)


def _add_cluster_rules(rng, arrays, replanning, planted, pairs):
    """Some that the planted plan keeps. Returns their names."""
    tasks, processors, words = len(planted), len(arrays["distances"]), []
    zones = np.arange(processors) * min(rng.choice([3, 10]), processors) // processors
    arrays["domains"] = {"zone": zones}
    if rng.random() < 0.5:
        arrays["prices"] = rng.integers(50, 100, processors) * rng.choice([1, 100, 10_000])
        words.append(f"prices to {arrays['prices'].max()}")
    if rng.random() < 0.4:
        groups = _rule(rng, "apart", zones[planted], processors)
        arrays["apart"] = {"processor": arrays.get("apart", []), "zone": groups}
        words.append("apart by zone")
    if rng.random() < 0.4:
        some, size = rng.permutation(tasks)[: tasks // 3], rng.choice([2, 5, 100])
        zoned = (some[zones[planted[some]] == zone] for zone in np.unique(zones))
        groups = [g.tolist() for z in zoned for g in np.array_split(z, len(z) // size + 1)]
        arrays["together"] = {"processor": arrays.get("together", []), "zone": groups}
        words.append(f"together by zone in {size}s")
    if rng.random() < 0.4 and len(pairs):
        limited = pairs[rng.random(len(pairs)) < rng.choice([0.02, 0.3])]
        limits = arrays["distances"][tuple(planted[limited].T)] + rng.integers(2)
        arrays["max_distances"] = flows_of(limited, tasks, limits)
        words.append(f"{len(limited)} limits on distance")
    if replanning and rng.random() < 0.8:
        needed = np.count_nonzero(replanning["current"] != planted)
        replanning["max_moves"] = int(needed * rng.choice([1, 1.5]))
        words.append(f"at most {replanning['max_moves']} moves")
    return words


def _between(rng, least, most):
    """Each order of magnitude is as likely as another."""
    return round(least * (most / least) ** rng.random())


def _machine(rng, processors):
    kind = rng.choice(["flat", "flat", "tree", "mesh"]) if processors >= 4 else "flat"
    if kind == "flat":
        return kind, 1 - np.eye(processors, dtype=int)
    width = int(processors**0.5)
    places = np.divmod(np.arange(processors - processors % width), width)
    rows, columns = (abs(each[:, None] - each) for each in places)
    return f"on a {kind}", rows + columns if kind == "mesh" else np.where(rows, 10, columns > 0)


def _pairs(rng, shape, tasks):
    later = np.arange(1, tasks)
    if shape == "none":
        return np.zeros((0, 2), int)
    if shape == "mesh":
        pairs = grid_pairs([int(tasks**0.5) + 1] * 2)
        return pairs[(pairs < tasks).all(axis=1)]
    if shape == "dense":
        return np.argwhere(np.triu(rng.random((tasks, tasks)) < 0.5, 1))
    if shape == "tree":
        return np.column_stack([later, (later - rng.geometric(0.05, tasks - 1)).clip(0)])
    later = np.repeat(later, 3)
    if shape == "hubs":
        earlier = (later * rng.random(len(later)) ** 3).astype(int)
    else:
        starts = np.r_[0, np.cumsum(rng.integers(2, rng.choice([6, 60]), tasks))]
        earlier = rng.integers(starts[np.searchsorted(starts, later, "right") - 1], later + 1)
    return np.unique(np.column_stack([later, earlier])[later != earlier], axis=0)


def _rule(rng, rule, planted, processors):
    """One that the planted plan keeps."""
    tasks, some = len(planted), rng.permutation(len(planted))[: len(planted) // 5]
    if rule == "forbidden":
        mask = rng.random((tasks, processors)) < rng.choice([0.1, 0.7])
        mask[np.arange(tasks), planted] = False
        return mask
    if rule == "pinned":
        return {int(task): int(planted[task]) for task in some[::4]}
    if rule == "together":
        some = some[np.argsort(planted[some], kind="stable")]
        pairs = zip(some[::4].tolist(), some[1::4].tolist(), strict=False)
        return [pair for pair in pairs if planted[pair[0]] == planted[pair[1]]]
    groups = np.array_split(some, len(some) // rng.choice([3, 20]) + 1)
    groups = [group[np.unique(planted[group], return_index=True)[1]] for group in groups]
    return [group.tolist() for group in groups if len(group) > 1]


def greedy(drawn):
    """Largest first, each where it adds least to the cost. None if a task finds no room."""
    arrays, tasks, processors = drawn.arrays, len(drawn.planted), drawn.problem.processors
    flows, where = (arrays["flows"] + arrays["flows"].T).tocsr(), np.full(tasks, -1)
    demands = arrays.get("demands", np.zeros((tasks, 1)))
    room = arrays.get("capacities", np.ones((processors, 1))).astype(float)
    costs = arrays.get("execution", np.zeros((tasks, processors))).astype(float)
    if drawn.replanning:
        costs[np.arange(tasks), drawn.replanning["current"]] -= drawn.replanning["move_cost"]
    costs[arrays.get("forbidden", [])] = np.inf
    for task, processor in (pinned := arrays.get("pinned", {})).items():
        costs[task, np.arange(processors) != processor] = np.inf
    # It knows none of a cluster's rules, so its plan counts only if it happens to keep them.
    rivals, partners = (
        {
            task: list(group)
            for group in (each["processor"] if "zone" in each else each)
            for task in group
        }
        for each in (arrays.get("apart", []), arrays.get("together", []))
    )
    order = np.argsort(-(demands / room.mean(axis=0)).sum(axis=1), kind="stable")
    for task in [*pinned, *order.tolist()]:
        if where[task] >= 0:
            continue
        group = partners.get(task, [task])
        added, demand = costs[group].sum(axis=0), demands[group].sum(axis=0)
        for member in group:
            links = slice(*flows.indptr[member : member + 2])
            hosts, taken = where[flows.indices[links]], where[rivals.get(member, [])]
            added += flows.data[links][hosts >= 0] @ arrays["distances"][hosts[hosts >= 0]]
            added[taken[taken >= 0]] = np.inf
        added[(demand > room).any(axis=1)] = np.inf
        if added.min() == np.inf:
            return None
        where[group] = added.argmin()
        room[added.argmin()] -= demand
    return where
