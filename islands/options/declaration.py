"""How an option is declared, and what is read from the declarations.

An option is a field of a `TypedDict`, written `name: Annotated[type, Option(...)]`. Type checkers
read the type, and everything else reads the `Option`.
"""

import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast, get_type_hints

from islands.errors import InputError, quoted
from islands.options.checks import Checker, check_choice

FilePath = str | os.PathLike[str]
Function = Callable[..., Any]
Options = TypeVar("Options")


class Choice(NamedTuple):
    names: tuple[str, ...]
    may_be_function: bool = False

    def checked(self, name: str, value: Any) -> Any:
        if not (self.may_be_function and callable(value)):
            check_choice(name, value, self.names)
        return value


class IsBoolean:
    def checked(self, name: str, value: Any) -> Any:
        if not isinstance(value, bool):
            raise InputError(f"{name} is {quoted(value)}; use true or false")
        return value


class IsFunction:
    def checked(self, name: str, value: Any) -> Any:
        if not callable(value):
            raise InputError(f"{name} is {quoted(value)}; it must be a function")
        return value


class Option(NamedTuple):
    # Whole sentences. Another option is written as `name`, which the command line shows as --name.
    help: str
    check: Checker | None = None  # None where only the code that uses a value can judge it
    default: Any = None
    flag: str | None = None  # on the command line, if not --name
    repeats: bool = False  # whether the command line takes it several times, and makes a list
    has_flag: bool = True
    read_by: tuple[str, ...] = ()  # the algorithms that use it, if not all do

    def checked(self, name: str, value: Any) -> Any:
        if self.check is None or value is self.default:
            return value
        return self.check.checked(name, value)

    def description(self) -> str:
        """Return the help, with the choices and, unless the help explains it, the default."""
        sentences = [self.help]
        if isinstance(self.check, Choice):
            own = ", or your own module:function" if self.check.may_be_function else ""
            sentences.append(f"One of {', '.join(self.check.names)}{own}.")
        has_default = self.default is not False and self.default not in (None, ())
        if has_default and "default" not in self.help.lower():
            sentences.append(f"Default {self.default}.")
        return " ".join(sentences)


@cache
def declared(options: type) -> dict[str, Option]:
    """Return the declaration of each field of a `TypedDict`."""
    hints = get_type_hints(options, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def those_of(options: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the given values that are fields of a `TypedDict`."""
    return {name: value for name, value in given.items() if name in declared(options)}


def completed(options: type[Options], given: Mapping[str, Any]) -> Options:
    """Return a value for every field of a `TypedDict`: the given one, checked, or its default."""
    values = {
        name: option.checked(name, given.get(name, option.default))
        for name, option in declared(cast(type, options)).items()
    }
    return cast(Options, values)
