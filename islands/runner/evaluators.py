"""Master and workers (Cantú-Paz, 2000): other workers help an island to cost its plans."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from islands.archipelago.config import RunConfig
from islands.backends.base import Answer, Peer
from islands.search.own_cost import OwnCost

# An evaluator is given up after this number of seconds, plus this multiple of the island's own
# share. Less recovers sooner from a cut link, and drops one whose plans just take long.
_PATIENCE_SECONDS = 20
_PATIENCE_FACTOR = 10


class Evaluators:
    """The island costs any rows itself that an evaluator does not, so a fault is reported by it."""

    def __init__(self, own_cost: OwnCost, peers: Sequence[Peer]) -> None:
        self._own_cost = own_cost
        self._peers = list(peers)

    def costs(self, plans: np.ndarray) -> np.ndarray:
        *parts, own = np.array_split(plans, min(len(self._peers) + 1, len(plans)))
        shares = list(zip(self._peers, parts, strict=False))
        answers = [peer.call("cost_plans", part) for peer, part in shares]
        began = time.monotonic()
        own_costs = self._own_cost.costs(own)
        now = time.monotonic()
        costs = []
        deadline = now + _PATIENCE_SECONDS + _PATIENCE_FACTOR * (now - began)
        for (peer, part), answer in zip(shares, answers, strict=True):
            if (theirs := _costs_in(answer, deadline)) is None:
                self._peers.remove(peer)
            costs.append(self._own_cost.costs(part) if theirs is None else theirs)
        return np.concatenate([*costs, own_costs])


def _costs_in(answer: Answer, deadline: float) -> np.ndarray | None:
    with contextlib.suppress(Exception):
        if isinstance(costs := answer(max(deadline - time.monotonic(), 0)), np.ndarray):
            return costs
    return None


def with_evaluators(config: RunConfig, peers: Sequence[Peer]) -> RunConfig:
    if config.own_cost is None or config.settings.evaluators == 1:
        return config
    shared = config.own_cost._replace(is_shared=True)
    if peers:
        shared = shared._replace(shared_costs=Evaluators(shared, peers).costs)
    return replace(config, kinds=[replace(each, own_cost=shared) for each in config.kinds])
