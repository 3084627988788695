"""A digest of everything in a problem that decides costs and feasibility; names are left out.

Users compare fingerprints across releases, so what is hashed, and in what order, never changes for
a problem that an earlier release could hold.
"""

import hashlib
from typing import Any

import numpy as np

# Up to this size, a fingerprint does not depend on which tasks share a row.
_CELLS_HASHED = 20_000_000


def fingerprint_of(problem: Any) -> str:
    scales = problem.load_decimals if problem.resources > 1 else sum(problem.load_decimals)
    units = (problem.decimals, scales, problem.cost_limit) if problem.exact else scales
    digest = hashlib.sha256(repr(units).encode())
    # Rounding would hide a change to small numbers, so the user's own stand in.
    execution, weights, tables, charges = (
        each.units.view(np.int64) for each in problem.given_terms
    )
    forbidden, is_small = problem.forbidden, problem.tasks * problem.processors <= _CELLS_HASHED
    if is_small:
        execution = execution if problem.rows.is_free else problem.by_task(execution)
        forbidden = None if forbidden is None else problem.by_task(forbidden)
    loads = [problem.demands, problem.capacities]
    if problem.resources < 2:
        loads = [each.ravel() if problem.resources else None for each in loads]
    moves = next((each for each in problem.tallies if each.name == "moves"), None)
    limits = None if problem.max_distances is None else problem.max_distances.view(np.int64)
    optional = [problem.current, charges, problem.limited_pairs, limits]
    optional += [np.column_stack([moves.tasks, moves.exempt])] if moves else []
    optional += [problem.row_of] * bool(
        not is_small and 0 < problem.row_of.max() < problem.tasks - 1
    )
    for tally in problem.tallies:
        optional += tally[2:] if tally.name not in ("prices", "moves") else ()
    arrays = [execution, problem.pairs, weights, problem.table_of, tables, *loads, forbidden]
    for array in (*arrays, problem.conflicts, *(a for a in optional if a is not None and a.size)):
        digest.update(repr(None if array is None else array.shape).encode())
        if array is not None:
            digest.update(np.ascontiguousarray(array, dtype="<i8").ravel().data)
    if problem.apart or problem.together or len(execution) != problem.tasks:
        digest.update(repr((problem.tasks, problem.apart, problem.together)).encode())
    if problem.apart_in or problem.together_in or moves:
        groups = problem.domains, problem.apart_in, problem.together_in
        digest.update(repr((*groups, moves and int(moves.values[0]))).encode())
    if problem.varying is not None:
        digest.update(problem.varying.astype("<i8").tobytes())
        digest.update(problem.varying_demands.astype("<f8").tobytes())
    if problem.limited_groups:
        digest.update(repr((problem.domains, problem.limited_groups)).encode())
    if problem.max_moved or problem.objective != "total":
        digest.update(repr((problem.max_moved, problem.objective, problem.unlimited)).encode())
    return digest.hexdigest()
