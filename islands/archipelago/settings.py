"""Everything that decides a run's result, checked before any work starts.

Settings do not depend on a problem; `config.py` applies them to one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

from islands.errors import InputError, quoted, warn
from islands.formats.graphs.libraries import is_graph
from islands.options.checks import NO_LIMIT, SECONDS, Range, check_choice, check_names
from islands.search.algorithm import Given
from islands.search.catalogue import ALGORITHMS, OPTIONS, algorithm_for
from islands.search.custom.settings import Evolve
from islands.search.own_cost import CostFunction, OwnCost
from islands.search.paper.choices import MAY_BE_FUNCTIONS

EMIGRANTS = ("best", "random", "tournament")
COOPERATIONS = ("migration", "regions", "auto")
REPLACEMENTS = ("worst", "random", "none")
# The settings that may be a user's Python function, which a store can only name.
FUNCTION_SETTINGS = ("algorithm", "emigrants", "replace", "objective", *MAY_BE_FUNCTIONS, "steer")
_NAMED = {"algorithm": list(ALGORITHMS), "emigrants": EMIGRANTS, "replace": REPLACEMENTS}

Edges = Sequence[tuple[int, int]]
# (the island's costs in rank order, how many to pick, a NumPy generator) -> ranks
Policy = Callable[[Any, int, Any], Sequence[int]]
# (the run as it stands, a NumPy generator)
Steer = Callable[[Any, Any], Any]
# A steered island counts the migrants from every other, so its state grows with their number.
_MOST_STEERED_ISLANDS = 1000

_RANGES = {
    "seed": Range(int, 0, 2**128),
    "population": Range(int, 2, 50_000),
    "total_population": Range(int, 2, NO_LIMIT),
    "elite": Range(int, 0, 50_000),
    "same_cost": Range(int, 1, NO_LIMIT),
    "tournament": Range(float, 1, 1000),
    "generations": Range(int, 0, NO_LIMIT),
    "stall": Range(int, 1, NO_LIMIT),
    "evaluations": Range(int, 1, NO_LIMIT),
    "time_limit": SECONDS,
    "target": Range(Real, -(2**63), 2**63),
    "islands": Range(int, 1, 100_000),
    "interval": Range(int, 1, NO_LIMIT),
    "migrants": Range(int, 1, 50_000),
    "delay": Range(int, 0, 1000),
    "evaluators": Range(int, 1, 100_000),
    "latency": Range(float, 0, 3600),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a run. None stands for the algorithm's default; docs/options.md has all."""

    algorithm: str | Evolve = "paper"
    objective: CostFunction | None = None
    evaluators: int = 1
    seed: int = 0
    population: int | None = None
    total_population: int | None = None
    elite: int | None = None
    same_cost: int = 40
    tournament: float = 5.4
    generations: int | None = None
    stall: int | None = None
    evaluations: int | None = None
    time_limit: float | None = None
    target: float | None = None
    islands: int = 1
    topology: str | Edges | Callable[[int], Edges] = "ring"
    interval: int | None = None
    migrants: int | None = None
    emigrants: str | Policy = "best"
    replace: str | Policy | None = None
    delay: int = 0
    asynchronous: bool = False
    cooperation: str = "migration"
    simulate_cores: bool = False
    latency: float = 0.0
    per_island: Sequence[Mapping[str, Any]] = ()
    start: Sequence[int] | Sequence[Sequence[int]] | None = None
    steer: Steer | None = None
    populations: bool = False
    # The algorithms' own options. Those of another algorithm are accepted, since a study may
    # share them among its configurations.
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name in _RANGES and (value is not None or each.default is not None):
                object.__setattr__(self, each.name, _RANGES[each.name].checked(each.name, value))
        object.__setattr__(self, "options", _checked_options(self.options))
        for name, choices in _NAMED.items():
            if not callable(value := getattr(self, name)) and (name, value) != ("replace", None):
                check_choice(name, value, choices)
        for name in ("objective", "steer"):
            if (value := getattr(self, name)) is not None and not callable(value):
                raise InputError(f"{name} is {quoted(value)}; it must be a function")
        check_choice("cooperation", self.cooperation, COOPERATIONS)
        for name in ("asynchronous", "simulate_cores", "populations"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} is {quoted(value)}; use true or false")
        groups = self.per_island
        if not isinstance(groups, list | tuple) or not all(isinstance(g, Mapping) for g in groups):
            raise InputError("per_island must be a list with a table of settings for each island")
        if len(groups) > self.islands:
            raise InputError(f"{len(groups)} islands have settings, but islands is {self.islands}")
        for overrides in groups:
            check_names(overrides, ISLAND_SETTINGS, "island setting")
        if self.total_population:
            self._check_total_population(self.total_population)
        if self.steer:
            self._check_steering()

    def _check_total_population(self, total: int) -> None:
        if self.population or any("population" in own for own in self.per_island):
            raise InputError("give population or total_population, and not both")
        sizes = _RANGES["population"]
        if not sizes.low <= total / self.islands <= sizes.high:
            raise InputError(
                f"total_population is {total:,}; it must give each of the {self.islands:,} islands "
                f"from {sizes.low} to {sizes.high:,} individuals"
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
        return self.islands > 1 and self.topology != "none"

    def flat(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _RUN_SETTINGS} | dict(self.options)

    def of_islands(self) -> list["Settings"]:
        """Return the distinct island settings; island k takes entry k, counting round and round."""
        shared = replace(self, per_island=(), total_population=None).flat()
        return [make_settings(shared | own) for own in self._own_settings()]

    def _own_settings(self) -> list[dict[str, Any]]:
        tables = [dict(own) for own in self.per_island] or [{}]
        if not self.total_population:
            return tables
        each, left_over = divmod(self.total_population, self.islands)
        return [
            tables[k % len(tables)] | {"population": each + (k < left_over)}
            for k in range(self.islands if left_over else len(tables))
        ]

    def given(self, own_cost: OwnCost | None, algorithm: int) -> Given:
        sizes = self.population, self.elite, self.same_cost, self.tournament
        return Given(*sizes, own_cost, algorithm, self.islands, self.options)

    def functions(self) -> list[Callable[..., Any]]:
        tables = self.flat(), *self.per_island
        return [
            each[name] for each in tables for name in FUNCTION_SETTINGS if callable(each.get(name))
        ]

    def algorithms(self) -> list[str | Evolve]:
        """List the algorithm of each entry of `of_islands`."""
        return [own.get("algorithm", self.algorithm) for own in self._own_settings()]


_RUN_SETTINGS = [each.name for each in fields(Settings) if each.name != "options"]
SETTING_NAMES = [*_RUN_SETTINGS, *OPTIONS]
ISLAND_SETTINGS = ["algorithm", "population", "elite", "same_cost", "tournament", *OPTIONS]
ISLAND_SETTINGS.remove("tuning")  # a run's islands share their operators


def make_settings(given: Mapping[str, Any]) -> Settings:
    check_names(given, SETTING_NAMES, "setting")
    options = {name: value for name, value in given.items() if name in OPTIONS}
    if is_graph(given.get("topology")):
        given = {"islands": len(given["topology"]), **given}
    return Settings(**{n: v for n, v in given.items() if n not in OPTIONS}, options=options)


def warn_of_unused(configurations: Mapping[str, Settings]) -> None:
    """Name each setting that was changed from its default where nothing reads it."""
    defaults = Settings().flat()
    is_used = dict[str, bool]()
    for settings in configurations.values():
        if settings.latency and not settings.simulate_cores:
            warn("the setting latency has no effect without simulate_cores")
        if settings.evaluators > 1 and not settings.objective:
            warn("the setting evaluators has no effect without an objective function of your own")
        for island in settings.of_islands():
            algorithm = algorithm_for(island.algorithm)
            values = island.flat()
            for name in (n for n in (*OPTIONS, "tournament") if values[n] != defaults[n]):
                # An emigrant may be chosen by tournament under any algorithm.
                is_read = algorithm.reads(name) or name == settings.emigrants
                is_used[name] = is_used.get(name, False) or is_read
    for name in (name for name in is_used if not is_used[name]):
        owners = [key for key, each in ALGORITHMS.items() if each.reads(name)]
        warn(f"the setting {name} has no effect: it is for the algorithm {' or '.join(owners)}")
    # An isolated configuration may share these with others that use them.
    if not any(_may_migrate(each) for each in configurations.values()):
        for name in ("migrants", "emigrants", "replace", "interval", "delay"):
            if any(getattr(c, name) != defaults[name] for c in configurations.values()):
                warn(f"the setting {name} has no effect: there are no migrants among these islands")


def _may_migrate(settings: Settings) -> bool:
    return settings.has_topology or settings.cooperation != "migration" or bool(settings.steer)


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {}
    for name, option in OPTIONS.items():
        value = given.get(name, option.default)
        options[name] = (
            value if _is_default(value, option.default) else option.values.checked(name, value)
        )
    return options
