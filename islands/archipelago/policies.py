"""Migration policies that are a user's Python functions.

Compiled migration cannot call them. So their choices are written into its arrays beforehand, and it
is told that they are given.
"""

from collections.abc import Iterable

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.migrants import MigrationState
from islands.archipelago.settings import Policy
from islands.errors import InputError, quoted
from islands.problem.model import Problem
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE
from islands.search.user_functions import blaming_function, name_of


class UserPolicies:
    """A user's policies are asked between steps, while all islands stand at a migration."""

    def __init__(self, problem: Problem, config: RunConfig, populations: Populations) -> None:
        self._problem, self._config, self._populations = problem, config, populations

    def choose_emigrants(self, migration: MigrationState) -> list[int]:
        """Choose for the islands that have just reached a migration, and list those."""
        policy, populations = self._config.settings.emigrants, self._populations
        if not callable(policy) or not self._config.migrants:
            return []
        emigrants, sent_at = (array[migration.first :] for array in migration.buffer)
        for k in (due := self._at_migration(after=sent_at[: len(populations.status)])):
            sent_at[k] = populations.status["generation"][k]
            slots = populations.order[k, self._ask(policy, migration, k, 0, self._config.migrants)]
            ring = emigrants[k]
            ring[sent_at[k] // self._config.interval % len(ring)] = populations.members[k, slots]
        return due

    def choose_replaced(self, migration: MigrationState) -> None:
        policy = self._config.settings.replace
        if not callable(policy) or not self._config.migrants:
            return
        for k in self._at_migration(after=migration.log.migration_status["collected_at"]):
            rules = self._populations.rules[k]
            arrivals = self._config.migrants * (migration.log.sources[k] >= 0).sum()
            count = int(min(arrivals, rules["population"] - rules["elite"]))
            migration.replaced[k, :count] = self._ask(
                policy, migration, k, int(rules["elite"]), count
            )

    def _at_migration(self, after: np.ndarray) -> list[int]:
        generations = self._populations.status["generation"]
        due = (generations % self._config.interval == 0) & (generations > after)
        return np.flatnonzero(due).tolist()

    def _ask(
        self, policy: Policy, migration: MigrationState, k: int, first: int, count: int
    ) -> np.ndarray:
        """Return the ranks that a policy picks among the members from rank `first` on."""
        if count == 0:
            return np.zeros(0, np.int64)
        populations = self._populations
        ranked = populations.order[k, first : populations.rules["population"][k]]
        costs = self._config.costs_from(self._problem, populations.members[k, ranked, SCORE])
        key = migration.log.migration_status["key"][k]
        seed = int(key), int(populations.status["generation"][k]), first
        with blaming_function(policy):
            answer = policy(costs, count, np.random.default_rng(seed))
            picked = np.asarray(list(answer) if isinstance(answer, Iterable) else None)
        if (
            picked.shape != (count,)
            or picked.dtype.kind not in "iu"
            or len(set(picked.tolist()) & set(range(len(costs)))) < count
        ):
            raise InputError(
                f"the migration policy {name_of(policy)} returned {quoted(answer)}; it must return "
                f"{count} different indexes from 0 to {len(costs) - 1}"
            )
        return picked + first
