"""Setting small pieces of a graph aside.

Separate pieces that fit on one processor are left out while the rest, the *core*, is mapped, so
that it may use their room. Then they are packed into the room that is left.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from islands.problem.form.merging import components, summed
from islands.problem.form.search_problem import SearchProblem
from islands.problem.room import free_room
from islands.search.layouts import layout_of
from islands.search.memetic.multilevel.graph import (
    Layer,
    attraction_of,
    graph_of,
    has_own_costs,
    size_of,
    typed,
)
from islands.search.memetic.ruin.layout import Layout, for_packing
from islands.search.memetic.ruin.operator import packed_tasks
from islands.search.memetic.ruin.placing import OUT
from islands.search.memetic.tuning import MultilevelTuning

# Separate pieces up to each of these shares of a processor are set aside, in some children. Large
# ones spare more cuts, and are harder to pack within the given work.
_LARGE_PIECE = 1.0
_SMALL_PIECE = 0.1
_PACKING_WORK = 10_000_000


class Core(NamedTuple):
    graph: Layer
    piece_of: np.ndarray  # for each of the problem's tasks, or -1 if it is in the core
    demands: np.ndarray  # of each piece


def cores_of(problem: SearchProblem, tuning: MultilevelTuning) -> list[Core]:
    """Make a core for each limit on a piece's size that makes a difference."""
    graph = layout_of(problem, graph_of, tuning)
    count = problem.tasks
    whole = Core(graph, np.full(count, -1), graph.demands[:0])
    if not problem.resources:
        return [whole]
    piece_of = components(count, problem.pairs)
    demands = summed(graph.demands, piece_of)
    # A piece may have other reasons to be cut, or to go to a certain processor.
    must_stay = np.bincount(piece_of, has_own_costs(graph)) > 0
    attracts = graph.weight * attraction_of(graph)[graph.table] >= 0
    must_stay[piece_of[graph.neighbour[~attracts]]] = True
    sizes = (demands / np.maximum(graph.capacities.max(axis=0), 1)).max(axis=1)
    cores: dict[int, Core] = {}
    for limit in (_LARGE_PIECE, _SMALL_PIECE):
        is_small = (sizes <= limit) & ~must_stay
        numbers = np.where(is_small, is_small.cumsum() - 1, -1)[piece_of]
        core = whole
        if is_small.any():
            core = Core(_subgraph(graph, numbers < 0), numbers, demands[is_small])
        cores.setdefault(size_of(core.graph), core)
    return list(cores.values())


def with_pieces(
    layout: Layout,
    core: Core,
    where: np.ndarray,
    earlier: np.ndarray | None,
    rng: np.random.Generator,
) -> Generator[None, None, tuple[np.ndarray, bool]]:
    """Extend a plan of the core to all tasks, and tell whether every piece found room. Pieces stay
    where an `earlier` plan had them, if they can."""
    if not len(core.demands):
        return where, True
    free = free_room(core.graph.capacities, core.graph.demands, where)
    outside = core.piece_of >= 0
    layout = for_packing(layout, core.demands, free.clip(0))
    start = None
    if earlier is not None:
        start = np.empty(len(core.demands), np.int64)
        start[core.piece_of[outside]] = earlier[outside]
    places = yield from packed_tasks(layout, start, _PACKING_WORK, rng)
    left_out = np.flatnonzero(places == OUT)
    scale = np.maximum(core.graph.capacities.mean(axis=0), 1)
    np.subtract.at(free, places[places != OUT], core.demands[places != OUT])
    # What does not fit goes where most room is left.
    for piece in left_out.tolist():
        places[piece] = (free / scale).min(axis=1).argmax()
        free[places[piece]] -= core.demands[piece]
    everyone = places[core.piece_of]
    everyone[~outside] = where
    return everyone, not len(left_out)


def _subgraph(graph: Layer, kept: np.ndarray) -> Layer:
    """Keep some tasks. They must have no link to the others, and the others no homes."""
    degrees = np.diff(graph.first_link)
    links = np.repeat(kept, degrees)
    subgraph = graph._replace(
        first_link=np.append(0, degrees[kept].cumsum()),
        neighbour=(kept.cumsum() - 1)[graph.neighbour[links]],
        weight=graph.weight[links],
        table=graph.table[links],
        row_of=graph.row_of[kept],
        first_home=np.append(0, np.diff(graph.first_home)[kept].cumsum()),
        demands=graph.demands[kept],
    )
    return typed(subgraph)
