"""A quick plan that breaks no rule, and may leave tasks out."""

from collections.abc import Generator, Iterator

import numpy as np

from islands.search.memetic.ruin.layout import Layout
from islands.search.memetic.ruin.placing import OUT, PartialPlan, all_out, place_some


def greedy_plan(
    layout: Layout, start: np.ndarray | None, rng: np.random.Generator
) -> Generator[None, None, PartialPlan]:
    """Tasks stay where `start` has them as far as the rules allow. The others take their best
    places: first those with a far higher regret than others, and then the most difficult."""
    plan = all_out(layout, rng.bit_generator.random_raw())
    order = hardest_first(layout, rng)
    if start is not None:
        yield from place_all(layout, plan, order[start[order] != OUT], start.astype(np.int64))
    elif len(plan.fixed_costs):
        # One task at a time would always take the smallest processor into use.
        plan.fixed_costs[layout.cover] = 0
    rest = order[plan.where[order] == OUT]
    # Where some tasks must take expensive places, room that is left in scraps is room lost.
    plan.status["packs_tightly"] = layout.regrets_differ
    by_regret = np.argsort(-layout.regrets[layout.costs.row_of[rest]], kind="stable")
    yield from place_all(layout, plan, rest[by_regret])
    plan.fixed_costs[:] = layout.charges
    if start is not None or (plan.where != OUT).all():
        return plan
    # The cheapest places may waste room that the last tasks need.
    packed = all_out(layout, rng.bit_generator.random_raw())
    packed.status["ignores_costs"] = True
    yield from place_all(layout, packed, order)
    return most_complete(layout, plan, packed)


def hardest_first(layout: Layout, rng: np.random.Generator) -> np.ndarray:
    shuffled = rng.permutation(len(layout.sizes))
    return shuffled[np.argsort(-layout.difficulty[shuffled], kind="stable")]


def place_all(
    layout: Layout, plan: PartialPlan, tasks: np.ndarray, wishes: np.ndarray | None = None
) -> Iterator[None]:
    """Place tasks as `place_some` does, and yield at each pause."""
    if wishes is None:
        wishes = np.full(len(plan.where), OUT, np.int64)
    done = place_some(layout, plan, tasks, wishes)
    while done < len(tasks):
        yield
        done += place_some(layout, plan, tasks[done:], wishes)


def most_complete(layout: Layout, *plans: PartialPlan) -> PartialPlan:
    """Choose the first of the plans that leave the least out, by size."""
    return min(plans, key=lambda plan: layout.sizes[plan.where == OUT].sum())
