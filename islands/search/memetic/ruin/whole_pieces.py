"""The separate pieces of a graph, laid out as if each were one task.

Placing one task at a time scatters a piece before its parts have met. Where pieces fit on one
processor, placing them whole gives a far better first plan.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.problem.form.merging import components, merged, summed
from islands.problem.model import Problem
from islands.search.costs import lay_out_links
from islands.search.memetic.ruin.layout import Layout, layout_with
from islands.search.memetic.ruin.tuning import RuinTuning
from islands.search.memetic.structure import rewards_closeness


class Pieces(NamedTuple):
    layout: Layout
    piece_of: np.ndarray


def lay_out_pieces(problem: Problem, tuning: RuinTuning) -> Pieces | None:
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
