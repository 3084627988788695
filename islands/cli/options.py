"""The command line's form of the options that `islands/options/` declares."""

import contextlib
import csv
import inspect
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

from cyclopts import Group, Parameter

from islands.errors import InputError, quoted
from islands.options.commands import SECTIONS, by_section
from islands.options.declaration import Function, Option, declared
from islands.options.signatures import set_keywords

_FIRST_PANEL = "Parameters"  # where Cyclopts puts those of a command's own signature
_PANELS = {title: Group.create_ordered(title) for title in SECTIONS}


def taking(options: type, first: str | None = None) -> Callable[[Function], Function]:
    """Give a command a flag for each field of a `TypedDict`. Its `**options` gets those typed.

    Its help opens with the options that `first` names, and has the rest in sections. By default
    there are no sections.
    """
    declarations = declared(options)
    panels: dict[str, Group | str] = dict.fromkeys(
        first.split() if first else declarations, _FIRST_PANEL
    )
    for title, section in by_section(declarations).items():
        for name in section:
            panels.setdefault(name, _PANELS[title])
    hints = get_type_hints(options)
    flags = [
        _flag(name, hints[name], declarations[name], panel)
        for name, panel in panels.items()
        if declarations[name].has_flag
    ]

    def add_flags(command: Function) -> Function:
        set_keywords(command, flags)
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return add_flags


def _flag(name: str, hint: Any, option: Option, panel: Group | str) -> inspect.Parameter:
    text = re.sub(r"`(\w+)`", lambda other: _usual_flag(other[1]), option.description())
    parameter = Parameter(name=option.flag or _usual_flag(name), help=text, group=panel)
    kind = list[str] if option.repeats else _kind_of(hint)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, parameter]
    )


def _usual_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _kind_of(hint: Any) -> type:
    """Return what to convert a flag's text to. What Python takes as text stays text."""
    kinds = get_args(hint) or (hint,)
    if os.PathLike[str] in kinds:
        return Path
    if str not in kinds and kinds[0] in (bool, int, float):
        return kinds[0]
    return str


def keywords_of(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the options that were typed into the library's keyword arguments."""
    return {
        name: _PARSERS[name](value) if name in _PARSERS else value for name, value in typed.items()
    }


def names_in(lists: list[str]) -> list[str]:
    """Split at commas, as in a row of CSV, so that a name in quotes may have one."""
    rows = csv.reader(lists, skipinitialspace=True)
    return [name for row in rows for name in row if name]


def _topology(text: str) -> Any:
    from islands.archipelago.topology import read_topology

    return read_topology(text)


def _number_or_text(text: str) -> float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _move_cost(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _actor_option(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    try:
        return name.replace("-", "_"), json.loads(value)
    except ValueError:
        if name and value[:1].isalpha():
            return name.replace("-", "_"), value
    raise InputError(
        f"--actor-option is {quoted(text)}; write it as in num_cpus=2, or with JSON in quotes, "
        """as in 'resources={"fast": 1}'"""
    )


def _named_amount(text: str) -> tuple[str, str]:
    name, _, amount = text.rpartition("=")
    if not name or not amount:
        raise InputError(f"--max-moved is {quoted(text)}; write it as in disk=500")
    return name, amount


def _island_settings(text: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for item in filter(None, text.split(",")):
        match = re.fullmatch(r"\s*([\w-]+)\s*=\s*(\S.*?)\s*", item)
        if not match:
            raise InputError(
                f"--island has {quoted(item)}; write settings as in mutation=1,population=60"
            )
        settings[match[1].replace("-", "_")] = _number_or_text(match[2])
    return settings


# For the options that have a notation of their own on the command line.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "ignore": names_in,
    "topology": _topology,
    "move_cost": _move_cost,
    "max_moved": lambda texts: dict(map(_named_amount, texts)),
    "per_island": lambda texts: list(map(_island_settings, texts)),
    "actor_options": lambda texts: dict(map(_actor_option, texts)),
}
