"""JSON and TOML as people save them: with comments, a title on top, keys in any case."""

import json
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from islands.errors import InputError, quoted
from islands.formats.text.files import read_text

_JSON_COMMENT = re.compile(r"^[ \t]*(//|#).*", re.MULTILINE)
_JSON_TITLE = re.compile(r"(?:[^\n{\[\"]*\n)+")
_TOML_TITLE = re.compile(r"(?:[^\n=\[]*\n)+")


def key_of(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def read_json(path: Path, encoding: str | None) -> Any:
    text = _without_title(_JSON_COMMENT.sub("", read_text(path, encoding)), _JSON_TITLE)
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=str, object_pairs_hook=_table)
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


def read_toml(path: Path, encoding: str | None) -> dict[str, Any]:
    text = _without_title(read_text(path, encoding), _TOML_TITLE).replace("\xa0", " ")
    try:
        return _with_plain_keys(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        comma = re.search(r"=\s*[0-9]+,[0-9]", text)
        raise InputError(
            f"not TOML: {error}{'; write decimals with a point' if comma else ''}"
        ) from None
    except RecursionError:
        raise InputError("not usable TOML: it is nested too deeply") from None


def _without_title(text: str, title: re.Pattern[str]) -> str:
    match = title.match(text)
    return "\n" * match[0].count("\n") + text[match.end() :] if match else text


def _table(pairs: Any) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        if key_of(key) in table:
            raise InputError(f"the key {quoted(key)} is given twice")
        table[key_of(key)] = value
    return table


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return _table((key, _with_plain_keys(item)) for key, item in value.items())
    return [_with_plain_keys(item) for item in value] if isinstance(value, list) else value
