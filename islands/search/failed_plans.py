"""The plans for which a user's cost has failed, as arrays that a checkpoint can hold."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

MOST_KEPT = 20  # by an island, and by a run
_CAUSE_BYTES = 300


class FailedPlans(NamedTuple):
    """Each array has a row for each island of a shard."""

    failures: np.ndarray
    failed_plans: np.ndarray
    failure_causes: np.ndarray

    def add(self, k: int, plan: np.ndarray, cause: str) -> None:
        count = self.failures[k]
        if count < MOST_KEPT:
            self.failed_plans[k, count] = plan
            self.failure_causes[k, count] = cause.encode(errors="replace")
        self.failures[k] += 1


def new_failed_plans(islands: int, tasks: int, processors: int) -> FailedPlans:
    return FailedPlans(
        failures=np.zeros(islands, np.int64),
        failed_plans=np.zeros((islands, MOST_KEPT, tasks), np.min_scalar_type(processors)),
        failure_causes=np.zeros((islands, MOST_KEPT), f"S{_CAUSE_BYTES}"),
    )


def failed_plans_in(state: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """List the first distinct plans that have failed on a run's islands."""
    is_kept = np.arange(MOST_KEPT) < state["failures"][:, None]
    plans = map(tuple, state["failed_plans"][is_kept].tolist())
    cause_of = dict(zip(plans, state["failure_causes"][is_kept], strict=True))
    return [
        {"plan": list(plan), "cause": cause_of[plan].decode(errors="ignore")}
        for plan in list(cause_of)[:MOST_KEPT]
    ]
