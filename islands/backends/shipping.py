"""How a user's functions get to Ray's workers: by value, with the user's modules beside them."""

import contextlib
import site
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from islands.errors import InputError


@contextlib.contextmanager
def shipping(functions: Collection[Callable[..., Any]]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as cleanup:
        for module in modules_beside(functions):
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        for function in functions:
            try:
                cloudpickle.dumps(function)
            except Exception as error:
                name = getattr(function, "__name__", type(function).__name__)
                raise InputError(
                    f"{name} cannot be sent to Ray's workers ({error}); open such an object inside "
                    "the function, or use --backend local"
                ) from None
        yield


def modules_beside(functions: Iterable[Callable[..., Any]]) -> list[ModuleType]:
    """Return the imported source modules that are not installed, and lie where a function's own
    does."""
    installed = [
        *sysconfig.get_paths().values(),
        *site.getsitepackages(),
        site.getusersitepackages(),
    ]
    installed.remove(sysconfig.get_path("data"))
    folders = {
        name: _import_root(name, Path(file))
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(tuple(installed))
        and name.partition(".")[0] != "islands"
    }
    # A function from a notebook has no file, and may use any module of the user's.
    owners = [getattr(each, "func", each).__module__ for each in functions]
    wanted = {folders.get(name) for name in owners}
    if "__main__" in owners and "__main__" not in folders:
        wanted = {*folders.values()}
    return [sys.modules[n] for n, folder in folders.items() if folder in wanted and n != "__main__"]


def _import_root(name: str, file: Path) -> Path:
    for _ in range(1 + name.count(".") + (file.name == "__init__.py")):
        file = file.parent
    return file
