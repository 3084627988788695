"""Edge lists, as SNAP, KONECT and NetworkX write them: two names and an optional volume a line."""

import re

import numpy as np

from islands.errors import InputError, quoted, warn, warn_of_ignoring
from islands.formats.graphs.building import (
    check_machine,
    graph_problem,
    summed_edges,
    without_signs,
)
from islands.formats.graphs.fields import Fields
from islands.formats.text.names import warn_of_lookalikes
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import FROM, VOLUME, holds_times, holds_titles, key_of
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed, concatenated

_EXPECTED = "two names and an optional volume"
# KONECT's first line names the kind of graph. Its second may count the edges and each side's nodes.
_KONECT = re.compile(
    r'^[ \t"]*% *(sym|asym|bip)\b.*'
    r'(?:\s*\n[ \t"]*%[ \t]*([0-9]+)[ \t]+([0-9]+)[ \t]+([0-9]+)\b)?',
    re.MULTILINE | re.IGNORECASE,
)
_SNAP_COUNT = re.compile(r"^# Nodes: [0-9]+ Edges: ([0-9]+)", re.MULTILINE)
# What a file says of itself stands within this number of characters of its top.
_HEAD = 2000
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
# The separator is told from this number of characters at the top.
_SAMPLE = 20_000


def read_edge_list(text: str, name: str, machine: Machine, *, is_guess: bool = False) -> Problem:
    """With `is_guess`, the file's name does not say what it is, so lines must be more alike."""
    check_machine(machine)
    if konect := _KONECT.search(text[:_HEAD]):
        text = text.replace('"%', "%")  # a spreadsheet may have quoted its comments
    fields = Fields(with_plain_fields(text, name))
    titles = [] if konect else _taken_titles(fields, name)
    if not len(fields):
        raise InputError(f"holds no edge; each line must have {_EXPECTED}")
    # KONECT's fourth column is a time.
    has_times = text.lstrip().startswith("%") and fields.widths[0] == 4
    _check_widths(fields, name, max(3 + has_times, len(titles)), is_guess)
    if has_times:
        warn_of_ignoring(name, "the fourth column")
    _check_count_of_edges(text[:_HEAD], name, len(fields))
    if is_guess and not konect and fields.row(0)[0] == str(len(fields) - 1):
        warn(
            f"{name}: was read as an edge list; if it is a METIS graph, it is damaged: "
            "end its name in .graph to see where"
        )
    labels, ends = fields.names(2, np.arange(len(fields)))
    labels, ends = _in_natural_order(released(labels), ends)
    warn_of_lookalikes(name, labels)
    if konect and konect[1].lower() == "bip":
        labels, ends = _in_two_modes(labels, ends)
    _warn_of_lost_nodes(text, name, labels)
    # Where the format says that there are weights, no number can be taken for a time.
    is_weighted = konect or ATTRIBUTES.search(text[:_HEAD])
    volumes = _volumes(fields, name, titles or ["", "", "weight" if is_weighted else ""])
    if konect:
        volumes = without_signs(name, ends, volumes)
    return graph_problem(
        name, machine, len(labels), *summed_edges(ends, volumes, machine), {}, labels
    )


def _taken_titles(fields: Fields, name: str) -> list[str]:
    """Return the first line's cells, if they are titles. That line is then dropped."""
    if not len(fields) or all(map(looks_numeric, cells := released(fields.row(0)))):
        return []
    later = released(fields.names(2, np.flatnonzero(fields.widths[1:] > 1) + 1)[0])
    if not holds_titles(f"{name}, {fields.at(0)}", cells, {*later}):
        return []
    # A heading of several words is passed over too, if names recur below it as in a graph.
    if len(cells) > 2 and key_of(cells[0]) not in FROM and len(cells) != fields.widths[-1]:
        if len(later) >= 2 * (len(fields) - 1):
            return []
        warn_of_ignoring(name, fields.at(0), ", as a heading")
        cells = []
    fields.drop_first()
    return cells


def _check_widths(fields: Fields, name: str, most: int, is_guess: bool) -> None:
    widths = fields.widths
    fields.refuse((widths < 2) | (widths > most), _EXPECTED)
    if widths.min() == 2 < widths.max():
        fields.refuse((widths != np.bincount(widths).argmax()) & is_guess, "like the other lines")
        warn(
            f"{name}, {fields.at(int(widths.argmin()))}: has no volume, unlike others; it counts 1"
        )


def _check_count_of_edges(head: str, name: str, count: int) -> None:
    if (konect := _KONECT.search(head)) and konect[2] and int(konect[2]) != count:
        line = head.count("\n", 0, konect.end()) + 1
        raise InputError(f"line {line}: says {int(konect[2]):,} edges, and the file has {count:,}")
    if (stated := _SNAP_COUNT.search(head)) and count < int(stated[1]):
        warn(f"{name}: its comment says {int(stated[1]):,} edges, and it has {count:,}")


def _warn_of_lost_nodes(text: str, name: str, labels: list[str]) -> None:
    """Warn of nodes that have no edge, and of those whose lines pass for comments."""
    if (konect := _KONECT.search(text[:_HEAD])) and konect[2]:
        stated = int(konect[3]) + int(konect[4]) * (konect[1].lower() == "bip")
        if stated > len(labels):
            warn(f"{name}: says {stated:,} nodes; only the {len(labels):,} with edges are tasks")
    if marked := {label for label in labels if label.startswith(("#", "%"))}:
        for label in sorted(marked & {*re.findall(r"^[ \t]*([#%][^\s,;]+)", text, re.MULTILINE)})[
            :1
        ]:
            warn_of_ignoring(
                name, f"a line that starts with {quoted(label)}", "; if that is a name, quote it"
            )


def _in_natural_order(labels: list[str], ends: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Nodes that are numbers go by their value, as the lines of a partition file do."""
    if not all(label.isdecimal() and len(label) < 19 for label in labels):
        return labels, ends
    order = np.argsort(np.fromiter(map(int, labels), np.int64), kind="stable")
    return [labels[n] for n in order.tolist()], np.argsort(order)[ends]


def _in_two_modes(labels: list[str], ends: np.ndarray) -> tuple[list[str], np.ndarray]:
    """In KONECT's bipartite graphs, each column numbers nodes of its own."""
    nodes, renumbered = np.unique(ends + np.array([0, len(labels)]), return_inverse=True)
    sides = (divmod(node, len(labels)) for node in nodes.tolist())
    return [f"{('left', 'right')[s]} {labels[n]}" for s, n in sides], renumbered.reshape(-1, 2)


def _volumes(fields: Fields, name: str, titles: list[str]) -> Fixed:
    ones = Fixed(np.ones(len(fields), np.int64))
    column = next((n for n in range(2, len(titles)) if key_of(titles[n]) in VOLUME), 2)
    for other in (title for n, title in enumerate(titles) if n > 1 and n != column):
        warn_of_ignoring(name, f"the column {quoted(other)}")
    if not (is_given := fields.widths > column).any():
        return ones
    given = fields.numbers(column, np.flatnonzero(is_given))
    if holds_times(name, "".join(titles[column : column + 1]), given.floats()):
        return ones
    values = concatenated([ones.holding(ones.units[:1]), given])
    return values.holding(values.units[is_given.cumsum() * is_given])


def is_marked_as_edge_list(text: str) -> bool:
    """Tell whether a text has KONECT's first line or NetworkX's attributes, as no table does."""
    return bool(_KONECT.search(text[:_HEAD]) or ATTRIBUTES.search(text[:_HEAD]))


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
