"""The package's own code: its text, which cluster nodes are sent and the code cache is keyed by,
and where other processes find it."""

import os
import sys
from functools import cache
from pathlib import Path


def is_shipped() -> bool:
    """Tell whether this process got the package from a coordinator, and has it only in memory."""
    return hasattr(__spec__.loader, "sources")


@cache
def package_sources() -> dict[str, bytes]:
    if is_shipped():
        return __spec__.loader.sources  # type: ignore[union-attr]
    root = Path(__file__).parents[1]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*.py")}


def import_path() -> str:
    """Return a PYTHONPATH under which another process finds the modules that this one does."""
    return os.pathsep.join(os.path.abspath(each) for each in sys.path if isinstance(each, str))
