"""A problem in which the rules between tasks may be broken, for a penalty.

One task can mend a broken rule by leaving its neighbours, so for a merged task the rule is worth
about that. As a barrier, it outweighs all traffic, and freezes the coarse layers at the first plan
that keeps it.
"""

from dataclasses import replace

import numpy as np

from islands.problem.costing import pairs_with_costs
from islands.problem.form.search_problem import SearchProblem
from islands.search.layouts import mark_as_brief

# A broken rule costs this multiple of what a mean task pays if all its links are cut. More leaves
# fewer rules to be mended, and cuts more links to keep them.
_PENALTY = 1.5


def with_soft_rules(problem: SearchProblem) -> SearchProblem | None:
    """Give a problem's forbidden table entries a penalty. None unless it also has traffic."""
    if problem.conflicts is None or not pairs_with_costs(problem).any():
        return None
    count = len(problem.tables)
    weights = np.abs(problem.weights, dtype=np.float64)
    totals = np.bincount(problem.table_of, weights, count)
    cut_cost = 2 * totals @ np.abs(problem.tables).mean(axis=(1, 2)) / problem.tasks
    mean_weights = totals / np.bincount(problem.table_of, minlength=count).clip(1)
    surcharges = np.ceil(_PENALTY * cut_cost / mean_weights.clip(1))
    penalties = (problem.tables.max(axis=(1, 2)) + surcharges).astype(np.int64)
    tables = np.where(problem.conflicts, penalties[:, None, None], problem.tables)
    soft = replace(problem, tables=tables, conflicts=None)
    mark_as_brief(soft)
    return soft
