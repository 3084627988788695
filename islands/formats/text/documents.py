"""JSON and TOML as people save them: with comments, a title on top, keys in any case."""

import json
import re
import tomllib
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from islands.errors import InputError, quoted
from islands.formats.text.files import read_text

_JSON_COMMENT = re.compile(r"\n[ \t]*(//|#).*")
_JSON_TITLE = re.compile(r"(?:[^\n{\[\"]*\n)+")
_TOML_TITLE = re.compile(r"(?:[^\n=\[]*\n)+")
# A key, and then a colon, a number, a quote, or at most one word.
_MISTYPED_SETTING = re.compile(r"""\s*([\w-]+)[\w.]*\s*(?::|[-\d"'{]|\S*\s*(?:#.*)?$)""")


def plain_key(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def read_json(path: Path, encoding: str | None, parse_float: Callable[[str], Any] = Decimal) -> Any:
    """Read a document. Only its outermost keys are made plain, since others may be the user's
    names."""
    text = _JSON_COMMENT.sub("\n", "\n" + read_text(path, encoding))[1:]
    text = _without_title(text, _JSON_TITLE)
    try:
        document = json.loads(
            text, parse_float=parse_float, parse_constant=str, object_pairs_hook=_table
        )
        return with_plain_keys(document) if isinstance(document, dict) else document
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not JSON: {error.msg}"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError(
            "not usable JSON: it is nested too deeply, or a number is too long"
        ) from None


def read_toml(path: Path, encoding: str | None, keys: Collection[str]) -> dict[str, Any]:
    """Read a document that may have these keys, and so no title that looks like one of them."""
    text = read_text(path, encoding).replace("\xa0", " ")
    for number, line in enumerate(_title_of(text, _TOML_TITLE).splitlines(), 1):
        setting = _MISTYPED_SETTING.match(line)
        if setting and get_close_matches(plain_key(setting[1]), keys, 1, 0.75):
            raise InputError(
                f"line {number}: {quoted(line.strip())} has no '='; write a setting as in "
                "runs = 5, and begin a title with #"
            )
    text = _without_title(text, _TOML_TITLE)
    try:
        return _all_plain(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        comma = re.search(r"=\s*[0-9]+,[0-9]", text)
        raise InputError(
            f"not TOML: {error}{'; write decimals with a point' if comma else ''}"
        ) from None
    except RecursionError:
        raise InputError("not usable TOML: it is nested too deeply") from None


def with_plain_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {plain_key(key): value for key, value in table.items()}


def _title_of(text: str, title: re.Pattern[str]) -> str:
    return match[0] if (match := title.match(text)) else ""


def _without_title(text: str, title: re.Pattern[str]) -> str:
    lines = _title_of(text, title)
    return "\n" * lines.count("\n") + text[len(lines) :]


def _table(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    plain = set()
    for key, value in pairs:
        if plain_key(key) in plain:
            raise InputError(f"the key {quoted(key)} is given twice")
        table[key] = value
        plain.add(plain_key(key))
    return table


def _all_plain(value: Any) -> Any:
    if isinstance(value, dict):
        return with_plain_keys(_table((key, _all_plain(item)) for key, item in value.items()))
    return [_all_plain(item) for item in value] if isinstance(value, list) else value
