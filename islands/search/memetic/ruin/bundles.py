"""A *bundle* is the tasks that must stay near each other, as in one zone. One task at a time cannot
move a large one, so the first plan must put it in the right place."""

from collections.abc import Generator

import numpy as np

from islands.problem.form.merging import components
from islands.search.memetic.ruin.greedy import hardest_first, place_all
from islands.search.memetic.ruin.layout import Layout
from islands.search.memetic.ruin.placing import OUT, Partial, empty_plan


def with_majorities(layout: Layout, start: np.ndarray) -> np.ndarray:
    """A task that is too far from most of those tethered to it joins them. It is placed before
    them, and would else drive them all away."""
    if not len(layout.is_tether):
        return start
    costs, start = layout.costs, start.astype(np.int64)
    owners = _owners(layout)
    links = np.flatnonzero(layout.is_tether[costs.table] & (start[costs.neighbour] != OUT))
    owners, tables, theirs = owners[links], costs.table[links], start[costs.neighbour[links]]
    most = (
        layout.link_limits[links] if len(layout.link_limits) else np.full(len(links), costs.ceiling)
    )
    is_far = (costs.tables[tables, start[owners], theirs] > most) | (start[owners] == OUT)
    counts = np.bincount(owners, minlength=len(start))
    is_outvoted = (counts > 1) & (2 * np.bincount(owners, is_far, len(start)) > counts)
    for task in np.flatnonzero(is_outvoted).tolist():
        own = slice(*np.searchsorted(owners, [task, task + 1]))
        faults = (costs.tables[tables[own], :, theirs[own]] > most[own, None]).sum(axis=0)
        is_barred = costs.execution[costs.row_of[task]] > costs.ceiling
        start[task] = (faults + is_barred * len(start)).argmin()
    return start


def _owners(layout: Layout) -> np.ndarray:
    return np.repeat(np.arange(len(layout.sizes)), np.diff(layout.costs.first_link))


def with_bundles_whole(
    layout: Layout, plan: Partial, rng: np.random.Generator
) -> Generator[None, None, Partial]:
    """A bundle that finds no room where its first task went begins again elsewhere."""
    if not len(layout.is_tether) or (plan.where != OUT).all():
        return plan
    costs, tasks = layout.costs, len(plan.where)
    links = np.column_stack([_owners(layout), costs.neighbour])
    tethers = links[layout.is_tether[costs.table]]
    bundle_of, degrees = components(tasks, tethers), np.bincount(tethers[:, 0], minlength=tasks)
    order = _outward_order(tethers, bundle_of, degrees, rng)
    best, nowhere = plan, np.full(tasks, OUT, np.int64)
    for _ in range(layout.tuning.fresh_places):
        is_broken = np.bincount(bundle_of, (best.where == OUT) & (degrees > 0)) > 0
        if not is_broken.any():
            break
        # Some that are whole may be in the way, and so may any single task.
        is_broken |= rng.random(len(is_broken)) < rng.random() ** 4
        is_kept = (best.where != OUT) & ~is_broken[bundle_of]
        plan, wishes = (
            empty_plan(layout, rng.bit_generator.random_raw()),
            best.where.astype(np.int64),
        )
        yield from place_all(layout, plan, np.flatnonzero(is_kept & (degrees > 0)), wishes)
        again = order[~is_kept[order]]
        yield from place_all(layout, plan, *_with_first_wishes(layout, plan, again, bundle_of, rng))
        yield from place_all(layout, plan, np.flatnonzero(is_kept & (degrees == 0)), wishes)
        rest = hardest_first(layout, rng)
        yield from place_all(layout, plan, rest[plan.where[rest] == OUT], nowhere)
        best = min(plan, best, key=lambda each: layout.sizes[each.where == OUT].sum())
    return best


def _outward_order(
    tethers: np.ndarray, bundle_of: np.ndarray, degrees: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    ranking, tasks = np.argsort(-degrees - rng.random(len(degrees))), len(degrees)
    centres = ranking[np.unique(bundle_of[ranking], return_index=True)[1]]
    graph = coo_array((np.ones(len(tethers)), tethers.T.astype(np.int32)), (tasks, tasks)).tocsr()
    steps = csgraph.dijkstra(graph, indices=centres, unweighted=True, min_only=True)
    order = np.lexsort((steps, bundle_of, -np.bincount(bundle_of)[bundle_of]))
    return order[degrees[order] > 0]


def _with_first_wishes(
    layout: Layout,
    plan: Partial,
    order: np.ndarray,
    bundle_of: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each bundle's first task tries a random processor, the likelier the emptier."""
    firsts = np.flatnonzero(np.diff(bundle_of[order], prepend=-1))
    odds = (plan.free * layout.scales).clip(0, 1).prod(axis=1) + 1e-9
    wishes = np.full(len(bundle_of), OUT, np.int64)
    wishes[order[firsts]] = rng.choice(len(odds), len(firsts), p=odds / odds.sum())
    return order, wishes
