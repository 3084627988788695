"""A quick plan that breaks no rule, and may leave tasks out.

Placing one task at a time scatters a piece before its parts have met. Where pieces fit on one
processor, placing them whole gives a far better first plan.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.form.merging import components, merged, summed
from islands.problem.form.search_problem import SearchProblem
from islands.search.costs import lay_out_links
from islands.search.memetic.ruin.layout import Layout, layout_with
from islands.search.memetic.ruin.placing import OUT, Partial, empty_plan, place_in_order
from islands.search.memetic.structure import rewards_closeness
from islands.search.memetic.tuning import RuinTuning

# The tries at placing a bundle afresh if some of it finds no room. More fills zones more tightly,
# and delays the steps.
_FRESH_PLACES = 20


def greedy_plan(
    layout: Layout, start: np.ndarray | None, rng: np.random.Generator
) -> Generator[None, None, Partial]:
    """Tasks stay where `start` has them as far as the rules allow. The others take their best
    places: those that stand to lose far more than others first, then those with the fewest
    choices, and then the largest."""
    plan = empty_plan(layout, rng.bit_generator.random_raw())
    order = hardest_first(layout, rng)
    nowhere = np.full(len(order), OUT, np.int64)
    if start is not None:
        yield from place_all(layout, plan, order[start[order] != OUT], start.astype(np.int64))
    elif len(plan.fees):
        # One task at a time would always take the smallest processor into use.
        plan.fees[layout.cover] = 0
    rest = order[plan.where[order] == OUT]
    # Where some tasks must take dear places, room that is left in scraps is room lost.
    plan.status["packs_tightly"] = layout.stakes_differ
    dearest_first = np.argsort(-layout.stakes[layout.costs.row_of[rest]], kind="stable")
    yield from place_all(layout, plan, rest[dearest_first], nowhere)
    plan.fees[:] = layout.charges
    if start is not None or (plan.where != OUT).all():
        return plan
    # The cheapest places may waste room that the last tasks need.
    packed = empty_plan(layout, rng.bit_generator.random_raw())
    packed.status["ignores_costs"] = True
    yield from place_all(layout, packed, order, nowhere)
    return min(plan, packed, key=lambda each: layout.sizes[each.where == OUT].sum())


def hardest_first(layout: Layout, rng: np.random.Generator) -> np.ndarray:
    shuffled = rng.permutation(len(layout.sizes))
    return shuffled[np.argsort(-layout.difficulty[shuffled], kind="stable")]


def place_all(
    layout: Layout, plan: Partial, tasks: np.ndarray, wishes: np.ndarray
) -> Iterator[None]:
    while len(tasks := tasks[place_in_order(layout, plan, tasks, wishes) :]):
        yield


def with_majorities(layout: Layout, start: np.ndarray) -> np.ndarray:
    """A task that is too far from most of those tethered to it joins them. It is placed before
    them, and would else drive them all away."""
    if not len(layout.is_tether):
        return start
    costs = layout.costs
    start = start.astype(np.int64)
    owners = _owners(layout)
    links = np.flatnonzero(layout.is_tether[costs.table] & (start[costs.neighbour] != OUT))
    owners = owners[links]
    tables = costs.table[links]
    theirs = start[costs.neighbour[links]]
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
    costs = layout.costs
    tasks = len(plan.where)
    links = np.column_stack([_owners(layout), costs.neighbour])
    tethers = links[layout.is_tether[costs.table]]
    bundle_of = components(tasks, tethers)
    degrees = np.bincount(tethers[:, 0], minlength=tasks)
    order = _outward_order(tethers, bundle_of, degrees, rng)
    best = plan
    nowhere = np.full(tasks, OUT, np.int64)
    for _ in range(_FRESH_PLACES):
        is_broken = np.bincount(bundle_of, (best.where == OUT) & (degrees > 0)) > 0
        if not is_broken.any():
            break
        # Some that are whole may be in the way, and so may any single task.
        is_broken |= rng.random(len(is_broken)) < rng.random() ** 4
        is_kept = (best.where != OUT) & ~is_broken[bundle_of]
        plan = empty_plan(layout, rng.bit_generator.random_raw())
        wishes = best.where.astype(np.int64)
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

    ranking = np.argsort(-degrees - rng.random(len(degrees)))
    tasks = len(degrees)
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


class Pieces(NamedTuple):
    layout: Layout
    piece_of: np.ndarray


def lay_out_pieces(problem: SearchProblem, tuning: RuinTuning) -> Pieces | None:
    """Lay the pieces out, unless no piece of several tasks fits on a processor."""
    if not len(problem.pairs) or not rewards_closeness(problem):
        return None
    parts = np.zeros(len(problem.pairs), bool)
    if problem.conflicts is not None:
        parts = np.asarray(problem.conflicts.diagonal(0, 1, 2).all(axis=1))[problem.table_of]
    piece_of = components(problem.tasks, problem.pairs[~parts])
    fits = (summed(problem.demands, piece_of) <= problem.capacities.max(axis=0)).all(axis=1)
    sizes = np.bincount(piece_of)
    if not (fits & (sizes > 1)).any():
        return None
    pieces = merged(replace(problem, limited_pairs=None), piece_of)
    return Pieces(layout_with(pieces, lay_out_links(pieces), tuning), piece_of)
