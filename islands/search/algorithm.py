"""What an island needs of any algorithm. CONTRIBUTING.md tells how to add one.

Nothing here, or in an algorithm's `settings.py`, imports Numba: a job is planned before Ray starts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from islands.options.settings import RunSettings
from islands.problem.form.search_form import Grouping
from islands.problem.form.search_problem import SearchProblem
from islands.problem.rules.catalogue import Supported
from islands.search.own_cost import OwnCost
from islands.search.population.settings import IslandSettings

if TYPE_CHECKING:
    from islands.search.population.arrays import Populations

# Named arrays, each with one row for each island.
State = dict[str, np.ndarray]
NEVER = 2**62
OwnSettings = TypeVar("OwnSettings", bound=IslandSettings)


class Given(NamedTuple):
    """What the user has set for one island. None leaves a value to the algorithm."""

    settings: RunSettings
    own_cost: OwnCost | None
    algorithm: int  # its number among the run's different ones

    def sized(self, population: int, elite_share: float) -> IslandSettings:
        """Fill in the sizes, so that the non-elite are replaced in each generation."""
        size = self.settings["population"] or population
        elite = self.settings["elite"]
        if elite is None:
            elite = int(elite_share * size + 1e-9)
        return IslandSettings(
            population=size,
            elite=elite,
            same_cost=self.settings["same_cost"],
            tournament=self.settings["tournament"],
            own_cost=self.own_cost,
            algorithm=self.algorithm,
            founders=size,
            offspring=size - elite,
            evaluates_only_offspring=True,
            cache=self.settings["cache"],
        )


class Budget(NamedTuple):
    """Times are on the clock of time.perf_counter_ns."""

    origin: int  # when the run's search time was zero
    deadline: int  # at which to pause
    target: int
    # When the run's time is up. Work that cannot pause is cut short there, and none is begun.
    end: int = NEVER


def after(now: int, seconds: float) -> int:
    """Return the clock's reading some seconds from now. They may be infinite."""
    return now + int(min(seconds * 1e9, NEVER))


class RegionUse(NamedTuple):
    """How a run improves regions. With no methods of `regions/methods.py`, it does not."""

    methods: tuple[str, ...] = ()
    opening: int = 0  # the generation from which an island's best plan is worth improving
    # Whether regions keep the plan's overall shape, which the islands should first have time to
    # find.
    only_polishes: bool = False


class Search(ABC):
    """An algorithm at work on the islands of a shard."""

    # Whatever it needs, beside the populations, to go on. A checkpoint is restored into these.
    state: State

    @abstractmethod
    def advance(self, k: int, until: int, budget: Budget) -> None:
        """Take island k to generation `until`, the target or the deadline. Where it pauses must
        not change what comes next."""

    def warm_up(self) -> None:  # noqa: B027
        """Do, before the clock starts, whatever would make the first generation slow."""

    def admit(self, k: int, immigrants: np.ndarray) -> None:  # noqa: B027
        """Called with the immigrants that island k has just accepted."""

    def note_replaced(self, k: int, count: int) -> None:  # noqa: B027
        """Called once a user has replaced island k's worst members, and it is ranked again."""

    def compiled_advance(self) -> tuple[Any, tuple[Any, ...]] | None:
        """If `advance` is one kernel, return that kernel and the arguments before `k`. Islands then
        take turns and migrate without returning to Python, and `admit` is not called."""
        return None


class Algorithm(ABC, Generic[OwnSettings]):
    """A kind of search: its settings, and how to start it."""

    name: ClassVar[str]  # as a setting's `read_by` has it
    search: ClassVar[str]  # its `Search`, as module:class, which is imported when a run starts
    rules: Supported  # of a search form; a problem with any other is refused
    # Whether individuals that it has seen before are spared an evaluation.
    caches_costs: ClassVar[bool] = False
    # Whether it can search under a user's cost function, which its island settings then have.
    takes_own_cost: bool = False
    # What it counts as an evaluation, and as offspring. A study counts only like with like.
    counts: ClassVar[str] = "plans"
    grouping: Grouping = "compact"  # of the search form that it gets
    # Whether immigrants become parents even if they replace no member.
    mates_immigrants: ClassVar[bool] = False
    # Whether every island gets the start, with -1 for the tasks that have no processor in it.
    completes_its_start: ClassVar[bool] = False

    def region_use(
        self, problem: SearchProblem, island: OwnSettings, islands: int, is_asked: bool
    ) -> RegionUse:
        """Say how to use regions. Unless `is_asked` by the user, only if they are likely to
        help."""
        return RegionUse(methods=("algorithm",)) if is_asked else RegionUse()

    @abstractmethod
    def island_settings(self, problem: SearchProblem, given: Given) -> OwnSettings:
        """Fill in the defaults for one island."""

    @abstractmethod
    def run_defaults(
        self, problem: SearchProblem, islands: Sequence[OwnSettings], timed: bool
    ) -> dict[str, Any]:
        """Return values for `generations`, `stall`, `interval`, `migrants` and `replace`."""

    @abstractmethod
    def state_bytes(self, problem: SearchProblem, island: OwnSettings) -> int:
        """Estimate generously the bytes of one island's `Search.state`."""

    def search_for(self, islands: Sequence[OwnSettings]) -> str:
        return self.search

    def variant(self, islands: Sequence[OwnSettings]) -> str:
        """Name what else decides which kernels the search needs."""
        return ""

    def function_checks(
        self, problem: SearchProblem, islands: Sequence[OwnSettings]
    ) -> dict[Hashable, Callable[[float], None]]:
        """List trials of the user's functions, by what they try. A job makes each once, and gives
        it a run's time limit."""
        return {}

    def start(
        self,
        problem: SearchProblem,
        islands: Sequence[OwnSettings],
        populations: "Populations",
        start: np.ndarray | None,
    ) -> Search:
        """Start the search of a shard's islands.

        `islands` has the settings of the whole run; `populations.kind` indexes it. `start` is an
        assignment for the run's first island. The search calls `compile_for`, which is not timed.
        """
        has_first_island = populations.number[0] == 0
        if not has_first_island and not self.completes_its_start:
            start = None
        return resolve_name(self.search_for(islands))(problem, islands, populations, start)
