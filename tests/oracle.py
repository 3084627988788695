"""Random problems, and a plain Python objective that shares no code with the package."""

import dataclasses
import itertools
import json
import random
from decimal import Decimal
from fractions import Fraction

from islands.formats.json_instance import read_document


def random_document(seed, most_tasks=6, most_processors=4, rules=True, decimals=False):
    """Negative costs, ties, repeated and reversed pairs, and every kind of constraint."""
    rng = random.Random(seed)
    tasks, processors = rng.randint(1, most_tasks), rng.randint(1, most_processors)
    spread = rng.choice([0, 1, 3, 50, 10**10])

    def number():
        whole = rng.randint(-spread, spread)
        return Decimal(whole) / rng.choice([1, 10, 4]) if decimals else whole

    def matrix(rows):
        return [[number() for _ in range(processors)] for _ in range(rows)]

    tables = [matrix(processors) for _ in range(rng.randint(1, 4))]
    density = rng.choice([0.05, 0.3, 0.8])
    document = {
        "execution": matrix(tasks),
        "tables": tables,
        "traffic": [
            [i, j, rng.randint(1, 3), rng.randrange(len(tables))]
            for i, j in itertools.permutations(range(tasks), 2)
            if rng.random() < density
        ],
    }
    if rules and rng.random() < 0.5:
        document["demands"] = [rng.randint(0, 5) for _ in range(tasks)]
        document["capacities"] = [
            rng.randint(0, 6 * tasks // processors + 2) for _ in range(processors)
        ]
    if rules and rng.random() < 0.4:
        placements = itertools.product(range(tasks), range(processors))
        document["forbidden"] = [list(each) for each in placements if rng.random() < 0.2]
    if rules and rng.random() < 0.3:
        cells = itertools.product(range(len(tables)), range(processors), range(processors))
        document["conflicts"] = [list(each) for each in cells if rng.random() < 0.1]
    if rules and rng.random() < 0.15:
        document["cost_limit"] = number()
    return document


def constrained_document(seed, most_tasks=6, most_processors=4):
    """The same with several resources, groups, pins, and traffic of a task with itself."""
    document, rng = random_document(seed, most_tasks, most_processors), random.Random(-seed)
    tasks, processors = len(document["execution"]), len(document["execution"][0])
    if rng.random() < 0.6:
        resources, room = range(rng.randint(2, 3)), 5 * tasks // processors + 4
        document["demands"] = [[rng.randint(0, 5) for _ in resources] for _ in range(tasks)]
        document["capacities"] = [
            [rng.randint(3, room) for _ in resources] for _ in range(processors)
        ]
    for kind in ("apart", "together"):
        sizes = [min(rng.choice([2, 2, 3]), tasks) for _ in range(rng.choice([0, 1, 1, 2]))]
        document[kind] = [rng.sample(range(tasks), size) for size in sizes]
    pin = [rng.randrange(tasks), rng.randrange(processors)]
    document["pinned"] = [pin] * (rng.random() < 0.3 and pin not in document.get("forbidden", []))
    document["traffic"] += [[pin[0], pin[0], 2, 0]] * (rng.random() < 0.3)
    return document


def cluster_document(seed, most_tasks=6, most_processors=4):
    """The same with prices, zones, limits on distances, and a limit on moves."""
    document, rng = (
        constrained_document(seed, most_tasks, most_processors),
        random.Random(f"{seed}"),
    )
    tasks, processors = len(document["execution"]), len(document["execution"][0])
    # Most would be infeasible with everything at once.
    for key in ("conflicts", "cost_limit", "forbidden", "apart", "together"):
        document.pop(key, None) if rng.random() < 0.5 else None
    if rng.random() < 0.6:
        dearest = rng.choice([2, 30, 1000])
        document["prices"] = [rng.randint(0, dearest) for _ in range(processors)]
    document["domains"] = {
        level: [rng.choice("abc") for _ in range(processors)] for level in ("zone", "rack")
    }
    for kind in ("apart", "together"):
        document[kind] = {"processor": document.get(kind, [])} | {
            level: [rng.sample(range(tasks), min(rng.choice([2, 2, 3]), tasks))]
            for level in ("zone", "rack")
            if rng.random() < 0.25
        }
    document["max_distances"] = []
    for _ in range(rng.choice([0, 0, 1, 3])):
        table = rng.randrange(len(document["tables"]))
        limit = abs(rng.choice(rng.choice(document["tables"][table])))
        document["max_distances"].append([rng.randrange(tasks), rng.randrange(tasks), limit, table])
    if rng.random() < 0.5:
        document["current"] = [rng.choice([None, *range(processors)]) for _ in range(tasks)]
        document["max_moves"] = rng.randint(0, tasks)
    return document


def problem_of(document):
    return read_document(document, "random")


def cost_of(document, where):
    """The cost, or None if the assignment breaks a rule."""
    cost = sum(document["execution"][i][k] for i, k in enumerate(where))
    for i, j, volume, table in document["traffic"]:
        if [table, where[i], where[j]] in document.get("conflicts", []):
            return None
        cost += volume * document["tables"][table][where[i]][where[j]]
    if any(where[i] == k for i, k in document.get("forbidden", [])):
        return None
    if any(where[i] != k for i, k in document.get("pinned", [])):
        return None
    if any(max(map(at.count, at)) > most for at, most in places_of(document, "apart", where)):
        return None
    if any(len({*places}) > 1 for places, _ in places_of(document, "together", where)):
        return None
    for i, j, limit, table in document.get("max_distances", []):
        if document["tables"][table][where[i]][where[j]] > limit:
            return None
    homes = zip(document.get("current", []), where, strict=False)
    moves = [(i, home) for i, (home, k) in enumerate(homes) if home not in (None, k)]
    if len(moves) > document.get("max_moves", len(where)):
        return None
    for name, most in document.get("max_moved", {}).items():
        if sum(demand(document, *move)[document["resources"].index(name)] for move in moves) > most:
            return None
    cost += sum(price for k, price in enumerate(document.get("prices", [])) if k in where)
    for k, capacity in enumerate(document.get("capacities", [])):
        here = [demand(document, i, k) for i, p in enumerate(where) if p == k]
        if any(sum(d[r] for d in here) > limit for r, limit in enumerate(_listed(capacity))):
            return None
    return cost if cost < document.get("cost_limit", cost + 1) else None


def loads_of(document, where):
    """Each processor's time, or share of a resource, whichever the objective is the highest of."""
    loads = [0] * len(document["execution"][0])
    if document["objective"] == "makespan":
        for i, k in enumerate(where):
            loads[k] += document["execution"][i][k]
        for i, j, volume, table in document["traffic"]:
            for k in {where[i], where[j]}:
                loads[k] += volume * document["tables"][table][where[i]][where[j]]
        return loads
    names = document["objective"].removeprefix("peak:").split(",")
    return [max(each) for each in zip(*(shares_of(document, n, where) for n in names), strict=True)]


def shares_of(document, resource, where):
    r, loads = document["resources"].index(resource), [0] * len(document["execution"][0])
    for i, k in enumerate(where):
        loads[k] += demand(document, i, k)[r]
    rooms = [row[r] for row in document.get("capacities", [])] or [1] * len(loads)
    return [
        load and Fraction(Fraction(load) / room) for load, room in zip(loads, rooms, strict=True)
    ]


def value_of(document, where):
    """The objective's value, or None if the assignment breaks a rule."""
    total = cost_of(document, where)
    return (
        max(loads_of(document, where)) if "objective" in document and total is not None else total
    )


def demand(document, task, k):
    own = _listed(document["demands"][task])
    return own[k] if isinstance(own[0], list) else own


def places_of(document, kind, where):
    """For each group, where its tasks are at its level, and its limit."""
    given = document.get(kind, [])
    for level, groups in given.items() if isinstance(given, dict) else [("processor", given)]:
        names = document.get("domains", {}).get(level, range(max(where) + 1))
        for group in groups:
            tasks, limit = (group["tasks"], group["limit"]) if "limit" in group else (group, 1)
            yield [names[where[i]] for i in tasks], limit


def _listed(amounts):
    return amounts if isinstance(amounts, list) else [amounts]


def all_assignments(document):
    execution = document["execution"]
    return itertools.product(range(len(execution[0])), repeat=len(execution))


def optimum_of(document):
    costs = (cost_of(document, where) for where in all_assignments(document))
    return min((cost for cost in costs if cost is not None), default=None)


def essence(result, left_out_of_history=()):
    """Everything about a job's runs that may not depend on where, or in how many goes, it ran."""
    document = result if isinstance(result, dict) else result.to_dict(details=True)

    def timeless(table):
        left_out = ("nodes", "busy", *(left_out_of_history if "diversity" in table else ()))
        return {k: v for k, v in table.items() if not k.startswith("seconds") and k not in left_out}

    stripped = json.loads(json.dumps(document["instances"]), object_hook=timeless)
    return [instance["runs"] for instance in stripped]


def untimed(runs):
    return [dataclasses.replace(run, seconds=0, seconds_to_best=0) for run in runs]
