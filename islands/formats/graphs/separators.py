"""From an edge list with any separators, quotes and attributes, to one with white space alone."""

import re

from islands.errors import InputError, quoted, warn, warn_of_ignoring
from islands.formats.text.notation import looks_numeric

# Inside a name, each of these characters is held as a Unicode noncharacter, which no text has.
_SPECIAL = " \t,;#%"
_HELD = "".join(chr(0xFDD0 + n) for n in range(len(_SPECIAL)))
_HOLD, _RELEASE = str.maketrans(_SPECIAL, _HELD), str.maketrans(_HELD, _SPECIAL)

_DATA_LINE = re.compile(r"^[ \t]*[^\s#%].*", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
# A name in quotes, or a tuple as NetworkX writes the nodes of a grid.
_ENCLOSED = re.compile(r"""(?<![^\s,;])("(?:[^"\n]|"")*"|'[^'\n]*'|\(.*?\))(?![^\s,;])""")
# NetworkX writes an edge's attributes as a Python dictionary.
ATTRIBUTES = re.compile(r"""([ \t,;])"?(\{(?:['"].*)?\})"?[ \t]*$""", re.MULTILINE)
_WEIGHT = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?['"]?([^,)}'"]+)""")
_DECIMAL_COMMA = re.compile(r"\s*[^\s,]+\s+[^\s,]+(\s+[-+]?[0-9]+(,[0-9]+)?([eE]\S+)?)+\s*")
# The separator is told from so many characters at the top.
_SAMPLE = 20_000


def with_plain_fields(text: str, name: str) -> str:
    """Lines keep their numbers. Pass the names that are split from the result to `released`."""
    text = _COMMENT.sub("", text) if "#" in text or "%" in text else text
    if "{" in text:
        text = _with_volumes_for_attributes(text, name)
    if any(mark in text for mark in "\"'("):
        text = _ENCLOSED.sub(_held, text)
    lines = _DATA_LINE.findall(text[:_SAMPLE])
    separator = _separator_of(lines)
    if not separator:
        return text
    if separator == "\t" and " " in text:
        _warn_of_spaces_before_numbers(lines, name)
    if separator != "\t":
        _refuse_empty_fields(text, separator)
    if " " in text:
        inner_spaces = rf"(?<=[^\s{separator}]) +(?=[^\s{separator}])"
        text = re.sub(inner_spaces, lambda spaces: spaces[0].translate(_HOLD), text)
    return text.replace(separator, " ")


def released(names: list[str]) -> list[str]:
    return names if "".join(names).isascii() else [name.translate(_RELEASE) for name in names]


def _held(name: re.Match[str]) -> str:
    text = name[0] if name[0].startswith("(") else name[0][1:-1].replace('""', '"').strip()
    return text.translate(_HOLD) or name[0]


def _with_volumes_for_attributes(text: str, name: str) -> str:
    others: list[str] = []

    def volume(attributes: re.Match[str]) -> str:
        if weight := _WEIGHT.search(attributes[2]):
            return attributes[1] + weight[1]
        if attributes[2] != "{}" and not others:
            others.append(attributes[2])
        return f"{attributes[1]}1"

    text = ATTRIBUTES.sub(volume, text.replace(" {}\n", " 1\n"))
    if others:
        warn_of_ignoring(name, "every attribute but weight", f", as in {quoted(others[0])}")
    return text


def _separator_of(lines: list[str]) -> str | None:
    for separator in ";\t,":
        having = [line for line in lines if separator in line.strip()]
        if 2 * len(having) <= len(lines):
            continue
        if separator == "\t" and all(",\t" in line for line in having):
            continue
        # Names that are all numbers have no spaces in them, whatever the titles on top have.
        words = [word for line in having[1:] or having for word in line.split()]
        is_numeric = separator == "\t" and all(map(looks_numeric, words))
        is_decimal = separator == "," and all(map(_DECIMAL_COMMA.fullmatch, having))
        return None if is_numeric or is_decimal else separator
    return None


def _refuse_empty_fields(text: str, separator: str) -> None:
    """Refuse an empty field that would shift the columns. One at a line's end does no harm."""
    if gap := re.search(rf"[\n{separator}][ \t]*{separator}[ \t]*[^\s{separator}]", f"\n{text}"):
        line = text.count("\n", 0, gap.end() - 1) + 1
        raise InputError(f"line {line}: a field is empty")


def _warn_of_spaces_before_numbers(lines: list[str], name: str) -> None:
    """With a tab after its first name, a line could end in a name or in a name and a volume."""
    rows = [line.split() for line in lines if line.strip().count("\t") == 1]
    if rows and all(len(row) == 3 and looks_numeric(row[2]) for row in rows):
        warn(
            f"{name}: was split at its tabs, so {quoted(' '.join(rows[0][1:]))} is one name; if "
            "the number is a volume, put a tab before it too"
        )
