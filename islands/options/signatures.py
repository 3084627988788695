"""Showing a function's `**options` one by one: to `help`, to notebooks and to the command line."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import TypeVar

from islands.options.commands import by_section
from islands.options.declaration import Function, declared

Described = TypeVar("Described", bound=Function)


class _LeftOut:
    """Stands for a default in a signature, since some depend on other options."""

    def __repr__(self) -> str:
        return "..."


def set_keywords(function: Function, keywords: Iterable[inspect.Parameter]) -> None:
    """Put these in the function's signature, in place of its last parameter, `**options`."""
    signature = inspect.signature(function)
    own = list(signature.parameters.values())[:-1]
    parameters = sorted([*keywords, *own], key=lambda parameter: parameter.kind)
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]


def describing(options: type) -> Callable[[Described], Described]:
    """Add the fields of a `TypedDict` to a function's docstring and signature."""

    def describe(function: Described) -> Described:
        lines = [inspect.getdoc(function) or ""]
        for title, section in by_section(declared(options)).items():
            lines.append(f"\n{title}:")
            for name, option in section.items():
                entry = f"    {name}: {option.description()}"
                lines.append(textwrap.fill(entry, 92, subsequent_indent=" " * 8))
        function.__doc__ = "\n".join(lines)
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_LeftOut())
            for name in declared(options)
        ]
        set_keywords(function, keywords)
        return function

    return describe
