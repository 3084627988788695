"""The arrays of migration: the migrants on their way, and the log of those that arrived.

They are plain arrays, so that compiled code can use them, a checkpoint store them, and workers on
one machine share them. Compiled migration cannot call a user's policies, so their choices are
written into these arrays beforehand.
"""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from islands.archipelago.config import RunConfig
from islands.archipelago.settings import Policy
from islands.compiled.arrays import record_type
from islands.errors import InputError, quoted
from islands.problem.form.search_problem import SearchProblem
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE
from islands.search.user_functions import blaming_function, name_of

LOG_ROWS = 256
# By rank, at random, by tournament, as a user's function has already chosen, or nobody.
BY_RANK, RANDOM, TOURNAMENT, GIVEN, NOBODY = range(5)
POLICIES = {
    "best": BY_RANK,
    "worst": BY_RANK,
    "random": RANDOM,
    "tournament": TOURNAMENT,
    "none": NOBODY,
}
SENT, ACCEPTED, IMPROVED = range(3)

MIGRATION_STATUS = record_type(key="u8", rng="u8", collected_at="i8", logged="i8")
ARRIVAL = record_type(generation="i8", source="i4", accepted="?", improved="?")


class MigrationLog(NamedTuple):
    """What migration adds to the state of a shard of islands."""

    migration_status: np.ndarray
    sources: np.ndarray  # padded with -1
    seen: np.ndarray  # the generation of the last migrants taken from each source
    flows: np.ndarray  # totals by source
    arrivals: np.ndarray  # a ring of the latest


class MigrantBuffer(NamedTuple):
    """Every island's emigrants of recent migrations, in a ring, and the generation of its last."""

    emigrants: np.ndarray
    sent_at: np.ndarray

    def copy(self) -> "MigrantBuffer":
        return MigrantBuffer(self.emigrants.copy(), self.sent_at.copy())

    def overwrite_with(self, other: "MigrantBuffer") -> None:
        self.emigrants[...] = other.emigrants
        self.sent_at[...] = other.sent_at

    def rows(self, islands: range) -> "MigrantBuffer":
        return MigrantBuffer(*(array[islands.start : islands.stop] for array in self))


class MigrationRules(NamedTuple):
    interval: int
    delay: int
    emigrants: int  # this and `replace` are values of POLICIES, or GIVEN
    replace: int
    synchronous: bool


class MigrationState(NamedTuple):
    rules: MigrationRules
    first: int  # the number, in the run, of the shard's first island
    log: MigrationLog
    buffer: MigrantBuffer
    replaced: np.ndarray  # the ranks that a user's policy gives up to immigrants
    longest_turn: int  # how many intervals an island may do before the next has its turn


def new_log(edges: np.ndarray, islands: range, keys: list[int]) -> MigrationLog:
    """`edges` are sorted by their target, and `keys` seed each island's migration."""
    inbound = np.bincount(edges[:, 1], minlength=islands.stop)
    first = np.cumsum(inbound) - inbound
    sources = np.full((len(islands), inbound.max()), -1, np.int32)
    for row, k in zip(sources, islands, strict=True):
        row[: inbound[k]] = edges[first[k] : first[k] + inbound[k], 0]
    status = np.zeros(len(islands), MIGRATION_STATUS)
    status["key"] = keys
    arrivals = np.zeros((len(islands), LOG_ROWS if len(edges) else 0), ARRIVAL)
    seen = np.zeros(sources.shape, np.int64)
    flows = np.zeros((*sources.shape, 3), np.int64)
    return MigrationLog(status, sources, seen, flows, arrivals)


def new_buffer(islands: int, migrations: int, migrants: int, width: int) -> MigrantBuffer:
    emigrants = np.zeros((islands, migrations, migrants, width), np.int64)
    return MigrantBuffer(emigrants, np.zeros(islands, np.int64))


class UserPolicies:
    """A user's policies are asked between steps, while all islands stand at a migration."""

    def __init__(self, problem: SearchProblem, config: RunConfig, populations: Populations) -> None:
        self._problem = problem
        self._config = config
        self._populations = populations

    def choose_emigrants(self, migration: MigrationState) -> list[int]:
        """Choose for the islands that have just reached a migration, and list those."""
        if not callable(self._config.settings.emigrants) or not self._config.migrants:
            return []
        status = self._populations.status
        own = migration.buffer.rows(range(migration.first, migration.first + len(status)))
        due = self._at_migration(after=own.sent_at)
        for k in due:
            own.sent_at[k] = status["generation"][k]
            slot = own.sent_at[k] // self._config.interval % own.emigrants.shape[1]
            own.emigrants[k, slot] = self.emigrants_of(migration, k)
        return due

    def emigrants_of(self, migration: MigrationState, k: int) -> np.ndarray:
        policy = cast(Policy, self._config.settings.emigrants)
        populations = self._populations
        ranks = self._ask(policy, migration, k, 0, self._config.migrants)
        return populations.members[k, populations.order[k, ranks]]

    def choose_replaced(self, migration: MigrationState) -> None:
        if callable(self._config.settings.replace) and self._config.migrants:
            for k in self._at_migration(after=migration.log.migration_status["collected_at"]):
                sources = (migration.log.sources[k] >= 0).sum()
                self.make_room(migration, k, self._config.migrants * sources)

    def make_room(self, migration: MigrationState, k: int, arrivals: int) -> None:
        policy = cast(Policy, self._config.settings.replace)
        rules = self._populations.rules[k]
        count = int(min(arrivals, rules["population"] - rules["elite"]))
        migration.replaced[k, :count] = self._ask(policy, migration, k, int(rules["elite"]), count)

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
