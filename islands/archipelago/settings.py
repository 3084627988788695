"""Everything that decides a run's result, checked before any work starts.

Settings do not depend on a problem; `config.py` applies them to one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import make_dataclass, replace
from typing import Any, cast

from islands.archipelago.topology import islands_in
from islands.errors import InputError, warn
from islands.options.checks import check_names
from islands.options.declaration import completed, declared
from islands.options.job import StoredFunctions
from islands.options.settings import POPULATIONS, IslandOptions, RunSettings
from islands.search.algorithm import Given
from islands.search.catalogue import ALGORITHMS, algorithm_for
from islands.search.custom.settings import Evolve
from islands.search.memetic.tuning import Tuning
from islands.search.own_cost import OwnCost

SETTINGS = declared(RunSettings)
FUNCTION_SETTINGS = tuple(declared(StoredFunctions))
# How a user's cost is called. These may differ when a stored job goes on.
CALLING_SETTINGS = ("evaluators", "evaluation_timeout", "on_failure")
MIGRATION_SETTINGS = ("migrants", "emigrants", "replace", "interval", "delay")

# (the island's costs in rank order, how many to pick, a NumPy generator) -> ranks
Policy = Callable[[Any, int, Any], Sequence[int]]
# (the run as it stands, a NumPy generator)
Steer = Callable[[Any, Any], Any]
# A steered island counts the migrants from every other, so its state grows with their number.
_MOST_STEERED_ISLANDS = 1000

_SettingFields: Any = make_dataclass(
    "_SettingFields",
    [(name, Any, option.default) for name, option in SETTINGS.items()],
    namespace={"__post_init__": lambda settings: settings.check()},
    frozen=True,
    kw_only=True,
)


class Settings(_SettingFields):
    """A frozen dataclass with a field for each setting that `options/settings.py` declares.

    A type checker cannot see those fields. It knows the type of each entry of `options`.
    """

    @property
    def options(self) -> RunSettings:
        return cast(RunSettings, self.__dict__)

    def check(self) -> None:
        """Refuse wrong values, and make numbers plain Python ones."""
        self.__dict__.update(completed(RunSettings, self.__dict__))
        if self.tuning is not None:
            self.__dict__["tuning"] = Tuning().checked("tuning", self.tuning)
        self._check_per_island()
        if self.total_population:
            self._check_total_population(self.total_population)
        if self.steer:
            self._check_steering()

    def _check_per_island(self) -> None:
        tables = self.per_island
        if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
            raise InputError("per_island must be a list with a table of settings for each island")
        if len(tables) > self.islands:
            raise InputError(f"{len(tables)} islands have settings, but islands is {self.islands}")
        for table in tables:
            check_names(table, declared(IslandOptions), "island setting")

    def _check_total_population(self, total: int) -> None:
        if self.population or any("population" in own for own in self.per_island):
            raise InputError("give population or total_population, and not both")
        if not POPULATIONS.low <= total / self.islands <= POPULATIONS.high:
            raise InputError(
                f"total_population is {total:,}; it must give each of the {self.islands:,} islands "
                f"from {POPULATIONS.low} to {POPULATIONS.high:,} individuals"
            )

    def _check_steering(self) -> None:
        if self.asynchronous:
            raise InputError(
                "steer needs all islands at one generation, and asynchronous islands never meet"
            )
        if self.cooperation == "regions":
            raise InputError(
                "steer needs a population on each island, and with regions they share one plan"
            )
        if self.islands > _MOST_STEERED_ISLANDS:
            raise InputError(f"steer is for at most {_MOST_STEERED_ISLANDS:,} islands")

    @property
    def has_topology(self) -> bool:
        is_isolated = isinstance(self.topology, str) and self.topology == "none"
        return self.islands > 1 and not is_isolated

    @property
    def isolates_its_cost(self) -> bool:
        """Tell whether the job is to outlive a process in which the user's cost fails."""
        return bool(self.objective and (self.evaluation_timeout or self.on_failure == "skip"))

    def flat(self) -> dict[str, Any]:
        return dict(self.__dict__)

    def of_islands(self) -> list["Settings"]:
        """Return the distinct island settings; the islands take them in turn."""
        shared = replace(self, per_island=(), total_population=None).flat()
        return [make_settings(shared | own) for own in self._own_settings()]

    def _own_settings(self) -> list[dict[str, Any]]:
        tables = [dict(own) for own in self.per_island] or [{}]
        if not self.total_population:
            return tables
        each, left_over = divmod(self.total_population, self.islands)
        return [
            tables[k % len(tables)] | {"population": each + 1 if k < left_over else each}
            for k in range(self.islands if left_over else len(tables))
        ]

    def given(self, own_cost: OwnCost | None, algorithm: int) -> Given:
        return Given(self.options, own_cost, algorithm)

    def functions(self) -> list[Callable[..., Any]]:
        tables = [self.flat(), *self.per_island]
        return [
            each[name] for each in tables for name in FUNCTION_SETTINGS if callable(each.get(name))
        ]

    def algorithms(self) -> list[str | Evolve]:
        """List the algorithm of each entry of `of_islands`."""
        shared: str | Evolve = self.algorithm
        return [own.get("algorithm", shared) for own in self._own_settings()]


def make_settings(given: Mapping[str, Any]) -> Settings:
    check_names(given, SETTINGS, "setting")
    if count := islands_in(given.get("topology")):
        given = {"islands": count, **given}
    return Settings(**given)


def warn_of_unused(configurations: Sequence[Settings]) -> None:
    """Name each setting that was changed from its default where nothing reads it."""
    for settings in configurations:
        if settings.latency and not settings.simulate_cores:
            warn("the setting latency has no effect without simulate_cores")
        for name in CALLING_SETTINGS:
            if not settings.objective and getattr(settings, name) != SETTINGS[name].default:
                warn(f"the setting {name} has no effect without an objective function of your own")
    for name in _unread_by_algorithms(configurations):
        owners = [each for each in ALGORITHMS if each in SETTINGS[name].read_by]
        warn(f"the setting {name} has no effect: it is for the algorithm {' or '.join(owners)}")
    # An isolated configuration may share these with others that use them.
    if not any(_may_migrate(each) for each in configurations):
        for name in MIGRATION_SETTINGS:
            if any(getattr(each, name) != SETTINGS[name].default for each in configurations):
                warn(f"the setting {name} has no effect: there are no migrants among these islands")


def _unread_by_algorithms(configurations: Sequence[Settings]) -> list[str]:
    """List the changed settings that belong to an algorithm which none of their islands runs."""
    islands = [island for settings in configurations for island in settings.of_islands()]
    unread = []
    for name, option in SETTINGS.items():
        if not option.read_by:
            continue
        changed = [each for each in islands if getattr(each, name) != option.default]
        if changed and not any(is_read(name, each) for each in changed):
            unread.append(name)
    return unread


def is_read(name: str, island: Settings) -> bool:
    """Tell whether a setting is for all algorithms, or for this island's."""
    readers = SETTINGS[name].read_by
    # An emigrant may be chosen by tournament under any algorithm.
    return (
        not readers or algorithm_for(island.algorithm).name in readers or name == island.emigrants
    )


def _may_migrate(settings: Settings) -> bool:
    return settings.has_topology or settings.cooperation != "migration" or bool(settings.steer)
