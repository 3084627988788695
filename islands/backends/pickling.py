"""Calls to Ray's workers as bytes, with the user's code in them.

A function that came by value is in no module, where a process pool's pickler would look for it. So
a worker keeps such definitions by name, and the processes that it starts inherit them.
"""

import io
import multiprocessing
import pickle
from collections.abc import Callable, Mapping
from functools import cache, cached_property, lru_cache, singledispatch
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

import cloudpickle

_CachedFunction: Any = type(cache(abs))
_DISPATCHING_CODE = singledispatch(abs).__code__  # type: ignore[attr-defined]
_DEFINITIONS: Any = (FunctionType, type, _CachedFunction)

Name = tuple[str, str]  # a module, and a qualified name in it


def pickled(value: Any) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(value)
    pickler.dump(dict(pickler.definitions))
    return file.getvalue()


def unpickled(message: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(message))
    value = unpickler.load()
    if definitions := unpickler.load():
        _received.update(definitions)
        ForkingPickler.reducer_override = _reduce_by_name  # type: ignore[method-assign]
        # A process that is not forked gets a copy of these settings, before its work.
        multiprocessing.current_process()._config["islands"] = _received  # type: ignore[attr-defined]
    return value


class _Pickler(cloudpickle.Pickler):
    """It also knows what the decorators of `functools` make, and lists what goes by value."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.definitions: dict[Name, Any] = {}
        self._modules = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is cached_property:
            return cached_property, (value.func,), {"attrname": value.attrname}
        if not isinstance(value, _DEFINITIONS):
            return NotImplemented
        is_local = "<" in getattr(value, "__qualname__", "<")
        is_the_users = value.__module__ in self._modules or _name_of(value) in _received
        if is_the_users and not is_local:
            # A decorator's result comes before the function in it, which has the same name.
            self.definitions.setdefault(_name_of(value), value)
        if is_the_users or is_local:
            if isinstance(value, _CachedFunction):
                return _cached, (value.__wrapped__, value.cache_parameters())
            if getattr(value, "__code__", None) is _DISPATCHING_CODE:
                return (
                    singledispatch,
                    (value.__wrapped__,),
                    dict(value.registry),
                    None,
                    None,
                    _register,
                )
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _register(dispatcher: Any, registry: Mapping[type, Callable[..., Any]]) -> None:
    for kind, function in registry.items():
        dispatcher.register(kind, function)


class _Received(dict[Name, Any]):
    def __reduce__(self) -> Any:
        return _inherit, (pickled(list(self.values())),)


_received = _Received()


def _inherit(message: bytes) -> _Received:
    unpickled(message)
    return _received


def _name_of(definition: Any) -> Name:
    return definition.__module__, getattr(definition, "__qualname__", "")


def _reduce_by_name(pickler: Any, value: Any) -> Any:
    if isinstance(value, _DEFINITIONS) and _name_of(value) in _received:
        return _definition_named, (_name_of(value),)
    return NotImplemented


def _definition_named(name: Name) -> Any:
    return _received[name]


def forget_definitions() -> None:
    _received.clear()
