"""Writing a file whole or not at all."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path, mode: int) -> Iterator[Path]:
    """Yield an empty draft, which takes the place of `path` unless the block raises.

    The draft is made with `mode`, less the umask. A kill leaves it behind as `.NAME.*.partial`.
    """
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    draft.touch(mode, exist_ok=False)
    try:
        yield draft
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
