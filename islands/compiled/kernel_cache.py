"""A kernel's machine code, as files in our cache.

It takes the place of Numba's own cache, which needs a folder that it can write, keeps an index that
two processes can lose each other's entries from, and lets the environment choose where it goes.
"""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import serialize
from numba.core.compiler import CompileResult

from islands.compiled import code_cache


class KernelCache:
    """Numba's dispatcher loads and saves a kernel's code here. A damaged or full cache costs a
    compilation, never the job."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__

    def holds(self, types: tuple[Any, ...]) -> bool:
        return code_cache.find(self._file_for(types)) is not None

    def load_overload(self, types: tuple[Any, ...], context: Any) -> Any:
        try:
            path = code_cache.find(self._file_for(types))
            return path and self.loaded(path.read_bytes(), context)
        except Exception:
            return None

    def save_overload(self, types: tuple[Any, ...], result: Any) -> None:
        if not result.library.has_dynamic_globals:
            code_cache.save(self._file_for(types), self.dumped(result))

    @staticmethod
    def loaded(data: bytes, context: Any) -> Any:
        return CompileResult._rebuild(context, *pickle.loads(data))

    @staticmethod
    def dumped(result: Any) -> bytes:
        return serialize.dumps(result._reduce())

    def _file_for(self, types: tuple[Any, ...]) -> str:
        key = f"{self._module} {code_cache.source_digest(self._module)} {tuple(map(str, types))}"
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.code"
