"""Placing bundles: sets of tasks that are connected by links that must keep their ends near."""

from collections.abc import Generator

import numpy as np

from islands.problem.form.merging import components
from islands.search.memetic.ruin.greedy import hardest_first, most_complete, place_all
from islands.search.memetic.ruin.layout import Layout
from islands.search.memetic.ruin.placing import OUT, PartialPlan, all_out

# The tries at placing a bundle afresh if some of it finds no room. More fills zones more tightly,
# and delays the steps.
_FRESH_PLACES = 20


def with_majorities(layout: Layout, start: np.ndarray) -> np.ndarray:
    """Move each task that is too far from most of those that it must be near, to join them. It is
    placed before them, and would otherwise drive them all away."""
    if not len(layout.keeps_near):
        return start
    costs = layout.costs
    start = start.astype(np.int64)
    links = np.flatnonzero(layout.keeps_near[costs.table] & (start[costs.neighbour] != OUT))
    owners = _link_owners(layout)[links]
    tables = costs.table[links]
    far_ends = start[costs.neighbour[links]]
    limits = np.full(len(links), costs.ceiling)
    if len(layout.link_limits):
        limits = layout.link_limits[links]
    is_far = (costs.tables[tables, start[owners], far_ends] > limits) | (start[owners] == OUT)
    counts = np.bincount(owners, minlength=len(start))
    is_outvoted = (counts > 1) & (2 * np.bincount(owners, is_far, len(start)) > counts)
    for task in np.flatnonzero(is_outvoted).tolist():
        own = slice(*np.searchsorted(owners, [task, task + 1]))
        faults = (costs.tables[tables[own], :, far_ends[own]] > limits[own, None]).sum(axis=0)
        is_forbidden = costs.execution[costs.row_of[task]] > costs.ceiling
        faults[is_forbidden] += len(start)
        start[task] = faults.argmin()
    return start


def with_bundles_whole(
    layout: Layout, plan: PartialPlan, rng: np.random.Generator
) -> Generator[None, None, PartialPlan]:
    """A bundle that finds no room where its first task went begins again elsewhere."""
    if not len(layout.keeps_near) or (plan.where != OUT).all():
        return plan
    costs = layout.costs
    tasks = len(plan.where)
    pairs = np.column_stack([_link_owners(layout), costs.neighbour])[layout.keeps_near[costs.table]]
    bundle_of = components(tasks, pairs)
    degrees = np.bincount(pairs[:, 0], minlength=tasks)
    is_bundled = degrees > 0
    order = _outward_order(pairs, bundle_of, degrees, rng)
    best = plan
    for _ in range(_FRESH_PLACES):
        is_redone = np.bincount(bundle_of, (best.where == OUT) & is_bundled) > 0
        if not is_redone.any():
            break
        # Some that are whole may be in the way, and so may any single task.
        is_redone |= rng.random(len(is_redone)) < rng.random() ** 4
        is_kept = (best.where != OUT) & ~is_redone[bundle_of]
        plan = all_out(layout, rng.bit_generator.random_raw())
        old_places = best.where.astype(np.int64)
        yield from place_all(layout, plan, np.flatnonzero(is_kept & is_bundled), old_places)
        redone = order[~is_kept[order]]
        wishes = _first_wishes(layout, plan, redone, bundle_of, rng)
        yield from place_all(layout, plan, redone, wishes)
        yield from place_all(layout, plan, np.flatnonzero(is_kept & ~is_bundled), old_places)
        rest = hardest_first(layout, rng)
        yield from place_all(layout, plan, rest[plan.where[rest] == OUT])
        best = most_complete(layout, plan, best)
    return best


def _link_owners(layout: Layout) -> np.ndarray:
    return np.repeat(np.arange(len(layout.sizes)), np.diff(layout.costs.first_link))


def _outward_order(
    pairs: np.ndarray, bundle_of: np.ndarray, degrees: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """List the bundles' tasks: the largest bundle first, each from its most linked task outward."""
    from scipy.sparse import coo_array, csgraph

    tasks = len(degrees)
    ranking = np.argsort(-degrees - rng.random(tasks))
    _, firsts = np.unique(bundle_of[ranking], return_index=True)
    graph = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (tasks, tasks)).tocsr()
    hops = csgraph.dijkstra(graph, indices=ranking[firsts], unweighted=True, min_only=True)
    order = np.lexsort((hops, bundle_of, -np.bincount(bundle_of)[bundle_of]))
    return order[degrees[order] > 0]


def _first_wishes(
    layout: Layout,
    plan: PartialPlan,
    order: np.ndarray,
    bundle_of: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each bundle's first task tries a random processor, the likelier the emptier."""
    firsts = np.flatnonzero(np.diff(bundle_of[order], prepend=-1))
    odds = (plan.free * layout.scales).clip(0, 1).prod(axis=1) + 1e-9
    wishes = np.full(len(bundle_of), OUT, np.int64)
    wishes[order[firsts]] = rng.choice(len(odds), len(firsts), p=odds / odds.sum())
    return wishes
