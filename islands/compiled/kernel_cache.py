"""Numba's cache of machine code, kept in our folder and under our digests."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core import caching

from islands.compiled import code_cache


class _Locator(caching._CacheLocator):
    def __init__(self, py_file: str, module: str) -> None:
        self._py_file, self._module = py_file, module

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_file, py_func.__module__)

    def get_cache_path(self) -> str:
        return str(code_cache.folder())

    def get_source_stamp(self) -> str:
        return "in the name"

    def get_disambiguator(self) -> str:
        return code_cache.source_digest(self._module)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    """A damaged or full cache costs a compilation, never the job."""

    _impl_class = _CacheImpl

    def holds(self, signature: Any, context: Any) -> bool:
        try:
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        except Exception:
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Not `load_overload`, whose refresh imports a compiler that loading does not need.
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)
