"""The package's own source text, which cluster nodes are sent and the code cache is keyed by."""

from functools import cache
from pathlib import Path


@cache
def package_sources() -> dict[str, bytes]:
    """The source files, by their path inside the package."""
    if shipped := getattr(__spec__.loader, "sources", None):
        return shipped
    root = Path(__file__).parent
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*.py")}
