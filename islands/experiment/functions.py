"""A user's function from its name on the command line or in a study: `module:function`."""

import importlib
import sys
from operator import attrgetter
from pathlib import Path
from typing import Any

from islands.errors import InputError, quoted


def imported(algorithm: Any, folder: Path = Path()) -> Any:
    """The function, if `algorithm` names one, looking in `folder` first; else `algorithm`."""
    if not isinstance(algorithm, str) or ":" not in algorithm:
        return algorithm
    module, _, name = algorithm.rpartition(":")
    if module.endswith(".py"):
        folder, module = (folder / module).parent, Path(module).stem
    search_path = str(folder.resolve())
    sys.path.insert(0, search_path)
    importlib.invalidate_caches()
    try:
        function = attrgetter(name)(importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"cannot load the algorithm {quoted(algorithm)}: {type(error).__name__}: {error}"
        ) from None
    finally:
        sys.path.remove(search_path)
    if not callable(function):
        raise InputError(f"the algorithm {quoted(algorithm)} is not a function")
    return function
