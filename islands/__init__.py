"""Put N tasks on M processors so that execution plus communication cost is least.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts quickly.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

from islands.version import __version__ as __version__

__all__ = [
    "Evaluation",
    "Experiment",
    "InputError",
    "InputWarning",
    "Interrupted",
    "IslandsError",
    "Problem",
    "Progress",
    "Run",
    "Solution",
    "Study",
    "evaluate",
    "from_arrays",
    "generate",
    "load",
    "results",
    "resume",
    "run",
    "save",
    "solve",
    "study",
    "write_report",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

if TYPE_CHECKING:
    from islands.api import *  # noqa: F403
else:
    # Hidden from type checkers, which would take any misspelt name for one that this finds.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'islands' has no attribute {name!r}")
        return getattr(import_module("islands.api"), name)


def __dir__() -> list[str]:
    return __all__
