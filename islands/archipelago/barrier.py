"""The processor's memory barrier, which Python lacks."""

from islands.compiled import intrinsics
from islands.compiled.jit import kernel


@kernel
def fence() -> None:
    """Keep the reads and writes before this ahead of those after it, as other cores see them."""
    intrinsics.fence()


# Handing the GIL to another thread would take far longer than the call.
fence.targetoptions["nogil"] = False  # type: ignore[attr-defined]
