"""A user's functions: loading one from `module:function`, and telling one from another."""

import hashlib
import importlib
import importlib.machinery
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Number
from operator import attrgetter
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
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
    if isinstance(groups := settings.get("per_island"), list | tuple):
        settings["per_island"] = [
            with_functions(each, folder) if isinstance(each, Mapping) else each for each in groups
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
        folder, module = (folder / module).parent, Path(module).stem
    search_path = str(folder.resolve())
    sys.path.insert(0, search_path)
    importlib.invalidate_caches()
    _forget_namesake(module.partition(".")[0], search_path)
    what = f"the {setting if setting in ('algorithm', 'objective') else 'function'} {quoted(value)}"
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
    loaded, here = sys.modules.get(name), importlib.machinery.PathFinder.find_spec(name, [folder])
    file = getattr(loaded, "__file__", None)
    if file and here and here.origin and is_users(loaded) and not _is_same(file, here.origin):
        for each in [each for each in sys.modules if each.partition(".")[0] == name]:
            del sys.modules[each]


def _is_same(file: str, other: str) -> bool:
    return Path(file).resolve() == Path(other).resolve()


class Identity(NamedTuple):
    """What a store keeps of a user's function, to know it again."""

    name: str
    module: str
    # Of its code. A store before format 5 has those of all functions of its name, or none.
    digests: list[str]
    # Its place among the job's functions that are alike in all of these, as closures may be.
    twin: int = 0

    def __str__(self) -> str:
        return f"{self.module}:" * bool(self.module) + self.name.rpartition(".")[2]


def identities_of(configurations: Iterable[Settings]) -> list[list[Identity]]:
    """Identify the functions of each configuration, in the order of `Settings.functions`."""
    lists = [each.functions() for each in configurations]
    known: dict[Callable[..., Any], Identity] = {}
    for function in dict.fromkeys(function for own in lists for function in own):
        own = Identity(name_of(function), module_of(function), [digest_of(function)])
        known[function] = own._replace(twin=sum(own[:3] == each[:3] for each in known.values()))
    return [[known[function] for function in own] for own in lists]


def function_with(
    identity: Identity, given: Iterable[Callable[..., Any]]
) -> Callable[..., Any] | None:
    """Find the one function that has an identity, by as much of it as still fits any."""
    found = list(dict.fromkeys(given))
    found = [each for each in found if name_of(each) == identity.name] or found
    if len(found) > 1:
        found = [each for each in found if digest_of(each) in identity.digests] or found
        found = [each for each in found if module_of(each) == identity.module] or found
    if all([digest_of(each)] == identity.digests for each in found):
        found = found[identity.twin : identity.twin + 1]
    return found[0] if len(found) == 1 else None


def digest_of(function: Callable[..., Any]) -> str:
    """Digest the code of a function, and of the user's functions and constants that it reaches.
    Comments and layout do not count. Stores hold these digests, so the method must not change."""
    own = getattr(function, "__code__", None)  # which counts even if it is installed
    text = "\0".join(_parts_of((own, function), set()))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _parts_of(value: Any, seen: set[int]) -> Iterator[str]:
    """Lists, dictionaries and arrays are left out, since a function may change them as it runs."""
    value = getattr(value, "py_func", value) if callable(value) else value  # Numba's
    if value is None or isinstance(value, Number | str | bytes):
        yield repr(value)
    elif isinstance(value, tuple | frozenset):
        for each in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _parts_of(each, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _parts_of((value.co_names, value.co_consts), seen)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _parts_of(_used_by(value), seen)


def _used_by(value: Any) -> tuple[Any, ...]:
    if isinstance(value, partial):
        return value.func, value.args, tuple(sorted(value.keywords.items()))
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    owner = value if isinstance(value, FunctionType | type) else type(value)
    if not is_users(sys.modules.get(owner.__module__)):
        return (getattr(value, "__wrapped__", None),) if callable(value) else ()
    if not isinstance(value, FunctionType):
        return tuple(each for each in vars(owner).values() if callable(each))
    names = _names_in(value.__code__)
    used = [value.__globals__[name] for name in names if name in value.__globals__]
    used += [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
    modules = [each for each in used if isinstance(each, ModuleType) and is_users(each)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    defaults = value.__defaults__, tuple((value.__kwdefaults__ or {}).values())
    return value.__code__, defaults, *used


def _names_in(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
