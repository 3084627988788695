"""A user's functions: loading one from `module:function`, and telling one from another."""

import importlib
import importlib.machinery
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from islands.archipelago.settings import FUNCTION_SETTINGS, Settings
from islands.errors import InputError, quoted
from islands.problem.inputs.objective_choice import checked_objective
from islands.problem.rules.objectives import TOTAL, is_an_objective
from islands.search.user_functions import is_users, module_of, name_of


def with_functions(given: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Import each function that the settings name, those of single islands too."""
    settings = {
        name: imported(name, value, folder) if name in FUNCTION_SETTINGS else value
        for name, value in given.items()
    }
    per_island = settings.get("per_island")
    if isinstance(per_island, list | tuple):
        settings["per_island"] = [
            with_functions(each, folder) if isinstance(each, Mapping) else each
            for each in per_island
        ]
    return settings


def take_objective(settings: dict[str, Any]) -> str | None:
    """Take an objective that has a name out of the settings, since it belongs to the problem. A
    user's function stays, and stands in for the total."""
    given = settings.get("objective")
    if isinstance(given, str) and (is_an_objective(given) or ":" not in given):
        return checked_objective(settings.pop("objective"))
    return None if given is None else TOTAL


def imported(setting: str, value: Any, folder: Path = Path()) -> Any:
    """Import the function that `value` names, from `folder` first, or return it as it is."""
    if not isinstance(value, str) or ":" not in value:
        return value
    module, _, name = value.rpartition(":")
    if module.endswith(".py"):
        folder = (folder / module).parent
        module = Path(module).stem
    search_path = str(folder.resolve())
    sys.path.insert(0, search_path)
    importlib.invalidate_caches()
    _forget_namesake(module.partition(".")[0], search_path)
    noun = setting if setting in ("algorithm", "objective") else "function"
    what = f"the {noun} {quoted(value)}"
    try:
        function = attrgetter(name)(importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {what}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(search_path)
    if not callable(function):
        raise InputError(f"{what} is not a function")
    return function


def _forget_namesake(name: str, folder: str) -> None:
    """Drop a module of the user's that has the name of one in this folder, and another file."""
    loaded = sys.modules.get(name)
    here = importlib.machinery.PathFinder.find_spec(name, [folder])
    file = getattr(loaded, "__file__", None)
    if file and here and here.origin and is_users(loaded) and not _is_same(file, here.origin):
        for each in [each for each in sys.modules if each.partition(".")[0] == name]:
            del sys.modules[each]


def _is_same(file: str, other: str) -> bool:
    return Path(file).resolve() == Path(other).resolve()


class Identity(NamedTuple):
    """What a store keeps of a user's function, to find it among those that are passed again."""

    name: str
    module: str
    # Its place among the job's functions of this name and module, which closures may share.
    twin: int = 0

    def __str__(self) -> str:
        name = self.name.rpartition(".")[2]
        return f"{self.module}:{name}" if self.module else name


def identities_of(configurations: Iterable[Settings]) -> list[list[Identity]]:
    """Identify the functions of each configuration, in the order of `Settings.functions`."""
    lists = [each.functions() for each in configurations]
    known: dict[Callable[..., Any], Identity] = {}
    twins: Counter[tuple[str, str]] = Counter()
    for function in dict.fromkeys(function for own in lists for function in own):
        names = name_of(function), module_of(function)
        known[function] = Identity(*names, twins[names])
        twins[names] += 1
    return [[known[function] for function in own] for own in lists]


def function_with(
    identity: Identity, given: Iterable[Callable[..., Any]]
) -> Callable[..., Any] | None:
    """Find the one function that has an identity. A name or a module that none has is ignored,
    since the function may have been renamed or moved."""
    found = list(dict.fromkeys(given))
    found = [each for each in found if name_of(each) == identity.name] or found
    found = [each for each in found if module_of(each) == identity.module] or found
    if len(found) == 1:
        return found[0]
    are_twins = len({(name_of(each), module_of(each)) for each in found}) == 1
    return found[identity.twin] if are_twins and identity.twin < len(found) else None
