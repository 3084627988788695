"""A user's functions: loading one from `module:function`, and digesting its code."""

import hashlib
import importlib
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from numbers import Number
from operator import attrgetter
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from islands.archipelago.settings import FUNCTION_SETTINGS
from islands.errors import InputError, quoted
from islands.problem.inputs.objective_choice import checked_objective
from islands.problem.rules.objectives import TOTAL, is_an_objective
from islands.search.user_functions import name_of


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


def digests_of(functions: Iterable[Callable[..., Any]]) -> dict[str, str]:
    """Digest, for each name, the code of its functions and of the user's functions and constants
    that they reach. Comments and layout do not count."""
    found: dict[str, list[str]] = {}
    for function in functions:
        # Its own code counts even if it is installed.
        own = getattr(function, "__code__", None)
        text = "\0".join(_parts_of((own, function), set()))
        found.setdefault(name_of(function), []).append(
            hashlib.sha256(text.encode()).hexdigest()[:16]
        )
    return {name: " ".join(sorted({*digests})) for name, digests in found.items()}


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
    if not _is_users(sys.modules.get(owner.__module__)):
        return (getattr(value, "__wrapped__", None),) if callable(value) else ()
    if not isinstance(value, FunctionType):
        return tuple(each for each in vars(owner).values() if callable(each))
    names = _names_in(value.__code__)
    used = [value.__globals__[name] for name in names if name in value.__globals__]
    used += [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
    modules = [each for each in used if isinstance(each, ModuleType) and _is_users(each)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    defaults = value.__defaults__, tuple((value.__kwdefaults__ or {}).values())
    return value.__code__, defaults, *used


def _names_in(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _is_users(module: ModuleType | None) -> bool:
    """Tell whether a module is the user's own, and not an installed library. A function from a
    notebook may have no module."""
    if module is not None and module.__name__.partition(".")[0] in (
        *sys.stdlib_module_names,
        "islands",
    ):
        return False
    installed = (
        sysconfig.get_path("purelib"),
        sysconfig.get_path("platlib"),
        site.getusersitepackages(),
    )
    return not (getattr(module, "__file__", None) or "").startswith(installed)
