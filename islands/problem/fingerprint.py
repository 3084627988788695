"""A digest of everything that decides a problem's costs and feasibility, and of no names.

Users compare fingerprints across releases, and proofs store those of their parts. So what is
hashed, and in what order, never changes for a problem that an earlier release could hold.
The problems have no types here, since `model.py` imports this module.
"""

import hashlib
from typing import Any

import numpy as np

from islands.problem.tallies import Tally

# Up to this size, a fingerprint does not depend on which tasks share a row.
_CELLS_HASHED = 20_000_000


def fingerprint_of(problem: Any) -> str:
    digest = _digest_of_arrays(problem, problem.current)
    max_moves = _max_moves(problem)
    if problem.apart_in or problem.together_in or max_moves is not None:
        digest.update(_text(problem.domains, problem.apart_in, problem.together_in, max_moves))
    if problem.varying is not None and problem.varying_demands is not None:
        digest.update(problem.varying.astype("<i8").tobytes())
        digest.update(problem.varying_demands.astype("<f8").tobytes())
    if problem.limited_groups:
        digest.update(_text(problem.domains, problem.limited_groups))
    max_moved = problem.revision.max_moved if problem.revision else ()
    if max_moved or problem.objective != "total":
        digest.update(_text(max_moved, problem.objective, problem.unlimited))
    digest.update(_text_of_options(problem))
    return digest.hexdigest()


def fingerprint_of_part(part: Any, whole: Any) -> str:
    """Digest a `SearchProblem` that was made from the `Problem` `whole`."""
    digest = _digest_of_arrays(part, None)
    max_moves = _max_moves(part)
    if max_moves is not None:
        digest.update(_text(whole.domains, (), (), max_moves))
    digest.update(_text_of_options(whole))
    return digest.hexdigest()


def _digest_of_arrays(problem: Any, current: np.ndarray | None) -> "hashlib._Hash":
    scales = problem.load_decimals if problem.resources > 1 else sum(problem.load_decimals)
    units = (problem.decimals, scales, problem.cost_limit) if problem.exact else scales
    digest = hashlib.sha256(repr(units).encode())
    # Rounding would hide a change to small numbers, so the user's own stand in.
    execution, weights, tables, charges = (
        each.units.view(np.int64) for each in problem.given_terms
    )
    forbidden = problem.forbidden
    if _is_small(problem):
        if not problem.rows.is_free:
            execution = problem.by_task(execution)
        if forbidden is not None:
            forbidden = problem.by_task(forbidden)
    loads: list[np.ndarray | None] = [problem.demands, problem.capacities]
    if problem.resources == 0:
        loads = [None, None]
    elif problem.resources == 1:
        loads = [problem.demands.ravel(), problem.capacities.ravel()]
    arrays = [execution, problem.pairs, weights, problem.table_of, tables, *loads, forbidden]
    arrays.append(problem.conflicts)
    optional = [current, charges, *_optional_arrays(problem)]
    arrays += [array for array in optional if array is not None and array.size]
    for array in arrays:
        digest.update(repr(None if array is None else array.shape).encode())
        if array is not None:
            digest.update(np.ascontiguousarray(array, dtype="<i8").ravel().data)
    if problem.apart or problem.together or len(execution) != problem.tasks:
        digest.update(_text(problem.tasks, problem.apart, problem.together))
    return digest


def _optional_arrays(problem: Any) -> list[np.ndarray | None]:
    arrays = [problem.limited_pairs]
    if problem.max_distances is not None:
        arrays.append(problem.max_distances.view(np.int64))
    if moves := _moves(problem):
        arrays.append(np.column_stack([moves.tasks, moves.exempt]))
    if not _is_small(problem) and 0 < problem.row_of.max() < problem.tasks - 1:
        arrays.append(problem.row_of)
    for tally in problem.tallies:
        if tally.name not in ("prices", "moves"):
            arrays += tally[2:]  # all but its name and shape
    return arrays


def _is_small(problem: Any) -> bool:
    return problem.tasks * problem.processors <= _CELLS_HASHED


def _moves(problem: Any) -> Tally | None:
    return next((tally for tally in problem.tallies if tally.name == "moves"), None)


def _max_moves(problem: Any) -> int | None:
    moves = _moves(problem)
    return int(moves.values[0]) if moves else None


def _text_of_options(problem: Any) -> bytes:
    wave_limit = problem.revision.wave_limit if problem.revision else None
    if problem.solving.enough is None and wave_limit is None:
        return b""
    return _text(problem.solving.enough, wave_limit)


def _text(*values: object) -> bytes:
    return repr(values).encode()
