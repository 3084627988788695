"""How many actors a job asks Ray for."""

import math

from islands.backends.base import Demand

# The seconds of work that pay for an actor on a node that is there, and on one to be launched. Less
# ends a job sooner, and leaves more actors or nodes with little to do.
_WORTH_AN_ACTOR = 0.5
_WORTH_A_NEW_PLACE = 15.0
# Each actor that waits for a place costs the head some work, and more let a cluster grow faster.
_MOST_PENDING = 256


def actors_wanted(demand: Demand, places: int, limit: int | None, *, may_grow: bool) -> int:
    """Count the actors to have. Those beyond the cluster's `places` wait, which is what an
    autoscaler reacts to. `limit` is the user's choice, if any."""
    worthwhile: float
    if limit:
        worthwhile = limit
    elif may_grow and demand.seconds < math.inf:
        on_present_nodes = min(demand.seconds / _WORTH_AN_ACTOR, places)
        with_new_nodes = min(demand.seconds / _WORTH_A_NEW_PLACE, places + _MOST_PENDING)
        worthwhile = max(on_present_nodes, with_new_nodes)
    else:
        worthwhile = places
    return min(demand.workers, max(math.ceil(worthwhile), 1))
