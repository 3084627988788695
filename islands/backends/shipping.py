"""How a user's functions get to Ray's workers: by value, with the user's modules beside them."""

import contextlib
import site
import sys
import sysconfig
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any

import cloudpickle

from islands.backends.pickling import pickled
from islands.errors import InputError

# The jobs that need each module by value. cloudpickle has one registry for all threads.
_jobs_of = Counter[str]()
_registering = Lock()


@contextlib.contextmanager
def shipping(functions: Collection[Callable[..., Any]]) -> Iterator[None]:
    """Have the functions' modules pickled by value. Refuse a function that cannot be pickled."""
    with contextlib.ExitStack() as cleanup:
        for module in modules_beside(functions):
            cleanup.enter_context(_by_value(module))
        for function in functions:
            try:
                pickled(function)
            except Exception as error:
                name = getattr(function, "__name__", type(function).__name__)
                raise InputError(
                    f"{name} cannot be sent to Ray's workers ({error}); open such an object inside "
                    "the function, or use --backend local"
                ) from None
        yield


@contextlib.contextmanager
def _by_value(module: ModuleType) -> Iterator[None]:
    name = module.__name__
    with _registering:
        if name in cloudpickle.list_registry_pickle_by_value() and not _jobs_of[name]:
            _jobs_of[name] += 1  # the user's own entry, which stays
        _jobs_of[name] += 1
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        with _registering:
            _jobs_of[name] -= 1
            if not _jobs_of[name]:
                cloudpickle.unregister_pickle_by_value(module)


def modules_beside(functions: Iterable[Callable[..., Any]]) -> list[ModuleType]:
    """Return the imported source modules that are not installed, and lie where a function's own
    does."""
    roots = import_roots()
    homes = {getattr(each, "func", each).__module__ for each in functions}  # `func` of a partial
    if "__main__" in homes and "__main__" not in roots:
        # A function from a notebook has no file, and may use any module of the user's.
        wanted = set(roots.values())
    else:
        wanted = {roots[name] for name in homes if name in roots}
    names = [name for name, root in roots.items() if root in wanted and name != "__main__"]
    return [sys.modules[name] for name in names]


def import_roots() -> dict[str, Path]:
    """Find the folder from which each of the user's own source modules was imported."""
    installed = (
        *(path for kind, path in sysconfig.get_paths().items() if kind != "data"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
    roots = {}
    for name, module in list(sys.modules.items()):
        # Asking a lazy module for an attribute would load it.
        file: Any = getattr(module, "__dict__", {}).get("__file__")
        is_source = isinstance(file, str) and file.endswith(".py")
        if is_source and not file.startswith(installed) and name.partition(".")[0] != "islands":
            roots[name] = _import_root(name, Path(file))
    return roots


def _import_root(name: str, file: Path) -> Path:
    folder = file.parent
    if file.name == "__init__.py":
        folder = folder.parent
    for _ in range(name.count(".")):
        folder = folder.parent
    return folder
