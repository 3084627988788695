"""Instances with every rule, whose limits are set exactly at values that occur."""

import itertools
import math
import random
from fractions import Fraction

import oracle

DRAWS = {
    "whole": lambda rng: rng.randint(0, 9),
    "cents": lambda rng: rng.randint(0, 999) / 100,
    "raw": lambda rng: rng.random() * 9,
    "large raw": lambda rng: rng.random() * 9e7,
    # One binary digit away from a short decimal, so that reading shortens some arrays, not all.
    "noisy": lambda rng: rng.choice(
        [rng.random(), *[math.nextafter(round(rng.uniform(1, 9), 12), rng.choice([0, 10]))] * 6]
    ),
}


def exact(item):
    if isinstance(item, dict):
        return {key: exact(value) for key, value in item.items()}
    if isinstance(item, list):
        return [exact(each) for each in item]
    return Fraction(repr(item)) if isinstance(item, float) and item < math.inf else item


def drawn(seed, draw):
    """Its limits are those that a random plan just meets, apart from that on the total."""
    rng = random.Random(seed)
    tasks, processors = range(rng.randint(2, 5)), range(rng.randint(2, 3))
    plan = [rng.choice(processors) for _ in tasks]
    zones = [rng.choice("ab") for _ in processors]
    pairs = list(itertools.permutations(tasks, 2))
    tables = [[[draw(rng) for _ in processors] for _ in processors] for _ in range(2)]
    demands = [[draw(rng), rng.randint(0, 3)] for _ in tasks]
    current = [rng.choice([None, *processors]) for _ in tasks]

    def some(items, share=0.15):
        return [list(each) for each in items if rng.random() < share]

    def groups(are_together):
        places = {"processor": plan, "zone": [zones[k] for k in plan]}
        return {
            level: some(((i, j) for i, j in pairs if (at[i] == at[j]) == are_together), 0.08)
            for level, at in places.items()
        }

    def load(k, r):
        total = sum(exact(demands[i][r]) for i in tasks if plan[i] == k)
        return total if isinstance(total, int) else float(total)

    traffic = [[i, j, draw(rng) or 1, rng.randrange(2)] for i, j in some(pairs, 0.3)]
    for link in traffic[: rng.random() < 0.15]:
        link[2] = 10.0 ** rng.randint(12, 25)
    optional = [
        {"prices": [draw(rng) for _ in processors]},
        {"apart": groups(False)},
        {"together": groups(True)},
        {"pinned": some(enumerate(plan))},
        {"forbidden": some((i, k) for i in tasks for k in processors if k != plan[i])},
        {"conflicts": some(itertools.product(range(2), processors, processors), 0.1)},
        {"max_distances": [[i, j, tables[0][plan[i]][plan[j]], 0] for i, j in some(pairs)]},
        {
            "resources": ["cpu", "memory"],
            "demands": demands,
            "capacities": [[load(k, 0), load(k, 1)] for k in processors],
        },
        {
            "current": current,
            "max_moves": sum(was not in (None, k) for was, k in zip(current, plan, strict=True)),
        },
    ]
    document = {
        "format": 3,
        "name": "drawn",
        "tasks": [f"t{i}" for i in tasks],
        "processors": [f"p{k}" for k in processors],
        "execution": [[draw(rng) for _ in processors] for _ in tasks],
        "tables": tables,
        "traffic": traffic,
        "domains": {"zone": zones},
    }
    for keys in optional:
        document |= keys if rng.random() < 0.55 else {}
    costs = sorted(feasible_costs(document))
    if costs and rng.random() < 0.5:
        limit = rng.choice(costs[:3])
        document["cost_limit"] = limit if isinstance(limit, int) else float(limit)
    return document


def feasible_costs(document, load_slack=1e-12, cost_slack=0):
    """A capacity that is the float nearest to a sum holds that sum."""
    plain = exact(document)
    plain["capacities"] = [
        [each * (1 + Fraction(load_slack)) for each in row] for row in plain.get("capacities", [])
    ]
    if "cost_limit" in plain:
        plain["cost_limit"] *= 1 + Fraction(cost_slack)
    costs = (oracle.cost_of(plain, plan) for plan in oracle.all_assignments(plain))
    return [cost for cost in costs if cost is not None]
