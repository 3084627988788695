"""A quick plan that breaks no rule, and may leave tasks out."""

from collections.abc import Generator, Iterator

import numpy as np

from islands.search.memetic.ruin.layout import Layout
from islands.search.memetic.ruin.placing import OUT, Partial, empty_plan, place_in_order


def greedy_plan(
    layout: Layout, start: np.ndarray | None, rng: np.random.Generator
) -> Generator[None, None, Partial]:
    """Tasks stay where `start` has them as far as the rules allow. The others take their best
    places: those that stand to lose far more than others first, then those with the fewest
    choices, and then the largest."""
    plan, order = empty_plan(layout, rng.bit_generator.random_raw()), hardest_first(layout, rng)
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
