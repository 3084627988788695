"""Edge lists, as SNAP, KONECT and NetworkX write them: two names and an optional volume a line."""

import re
import shlex
import unicodedata

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import (
    check_machine,
    doubt_attribute,
    doubt_negative,
    graph_problem,
    summed_edges,
    unit_volumes,
)
from islands.formats.graphs.fields import HOLD, Fields
from islands.formats.text.names import refuse_lookalikes
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import (
    FROM,
    TO,
    VOLUME,
    holds_times,
    holds_titles,
    ignores_volumes,
    is_title_of_times,
    key_of,
    starts_as_number,
)
from islands.problem.doubts import doubt, is_ignored
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed

_EXPECTED = "two names and an optional volume"
# KONECT's first line names the kind of graph. Its second may count the edges and each side's nodes.
_KONECT = re.compile(
    r'^[ \t"]*% *(sym|asym|bip)\b.*'
    r'(?:\s*\n[ \t"]*%[ \t]*([0-9]+)[ \t]+([0-9]+)[ \t]+([0-9]+)\b)?',
    re.MULTILINE | re.IGNORECASE,
)
_SNAP_COUNTS = re.compile(r"^# Nodes: ([0-9]+) Edges: ([0-9]+)", re.MULTILINE)
# What a file says of itself stands within this number of characters of its top.
_HEAD = 2000

_DATA_LINE = re.compile(r"^[ \t]*[^\s#%].*", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
# A name in quotes, or a tuple as NetworkX writes the nodes of a grid.
_ENCLOSED = re.compile(r"""(?<![^\s,;])("(?:[^"\n]|"")*"|'[^'\n]*'|\(.*?\))(?![^\s,;])""")
# NetworkX writes an edge's attributes as a Python dictionary.
_ATTRIBUTES = re.compile(r"""([ \t,;])"?(\{(?:['"].*)?\})"?[ \t]*$""", re.MULTILINE)
_WEIGHT = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?['"]?([^,)}'"]+)""")
_NUMERIC_ATTRIBUTE = re.compile(
    r"""['"]([^'"]+)['"]: *(?:np\.(?:\w+\()?)?(?:-?\.?[0-9]|True|False)"""
)
_YES_OR_NO = {"yes", "no", "y", "n", "true", "false"}
_DECIMAL_COMMA = re.compile(r"\s*[^\s,]+\s+[^\s,]+(\s+[-+]?[0-9]+(,[0-9]+)?([eE]\S+)?)+\s*")
# The separator is told from this number of characters at the top.
_SAMPLE = 20_000


def read_edge_list(text: str, name: str, machine: Machine, *, is_guess: bool = False) -> Problem:
    """With `is_guess`, the file's name does not say what it is, so lines must be more alike."""
    check_machine(machine)
    text = unicodedata.normalize("NFC", text)  # an accent has two encodings
    if konect := _KONECT.search(text[:_HEAD]):
        text = text.replace('"%', "%")  # a spreadsheet may have quoted its comments
    fields = Fields(_with_plain_fields(text))
    if konect:
        titles = ["source", "target", "weight", "timestamp"][: fields.widths.max(initial=0)]
    else:
        titles = _taken_titles(fields) or _commented_titles(text[:_HEAD], fields)
    if not len(fields):
        raise InputError(f"holds no edge; each line must have {_EXPECTED}")
    columns = _columns_of_names(titles)
    _check_widths(fields, titles, max(columns) + 1, is_guess)
    if is_guess and not titles and fields.row(0)[0] == str(len(fields) - 1):
        doubt(
            f"{fields.at(0)}: could be an edge, or the header of a damaged METIS graph; end the "
            "file's name in .edges or in .graph"
        )
    labels, ends = fields.names(columns, np.arange(len(fields)))
    labels, ends = _in_natural_order(labels, ends)
    refuse_lookalikes("the nodes", labels)
    _doubt_comments(text, labels)
    if konect and konect[1].lower() == "bip":
        labels, ends = _in_two_modes(labels, ends)
    _check_counts(text[:_HEAD], len(labels), len(fields))
    if not titles and _ATTRIBUTES.search(text[:_HEAD]):
        titles = ["source", "target", "weight"]
    volumes = _volumes(fields, titles, columns)
    if konect:
        doubt_negative(ends, volumes, fields.at, "for volumes, write them without their signs")
    elif not titles:
        advice = "if they are, title the columns source, target and volume"
        doubt_negative(ends, volumes, fields.at, advice)
    pairs, volumes = summed_edges(ends, volumes, machine)
    return graph_problem(name, machine, len(labels), pairs, volumes, task_names=labels)


def _taken_titles(fields: Fields) -> list[str]:
    """Return the first line's cells, if they are titles. That line is then dropped."""
    cells = fields.row(0) if len(fields) else []
    if all(map(looks_numeric, cells)):
        return []
    if len(cells) != fields.widths[-1] and _are_usual_titles(fields.row(1)):
        fields.drop_first()  # a heading
        return _taken_titles(fields)
    later = fields.names((0, 1), np.flatnonzero(fields.widths[1:] > 1) + 1)[0]
    if not holds_titles(fields.at(0), cells, {*later}):
        return []
    # A heading of several words is passed over too, if names recur below it as in a graph.
    if len(cells) > 2 and not _are_usual_titles(cells) and len(cells) != fields.widths[-1]:
        if len(later) >= 2 * (len(fields) - 1):
            return []
        cells = []
    fields.drop_first()
    return cells


def _commented_titles(head: str, fields: Fields) -> list[str]:
    for comment in _COMMENT.findall(head):
        cells = re.findall(r"[^\s,;#%]+", comment)
        if len(fields) and len(cells) == fields.widths[0] and _are_usual_titles(cells):
            return cells if key_of(cells[0]) in FROM and key_of(cells[1]) in TO else []
    return []


def _are_usual_titles(cells: list[str]) -> bool:
    keys = list(map(key_of, cells))
    first, second = _columns_of_names(cells)
    if len(keys) < 2 or any(map(looks_numeric, cells)):
        return False
    return keys[first] in FROM and keys[second] in TO


def _columns_of_names(titles: list[str]) -> tuple[int, int]:
    keys = list(map(key_of, titles))
    sources = [n for n, key in enumerate(keys) if key in FROM]
    targets = [n for n, key in enumerate(keys) if key in TO and n not in sources[:1]]
    return (sources[0], targets[0]) if sources and targets else (0, 1)


def _check_widths(fields: Fields, titles: list[str], least: int, is_guess: bool) -> None:
    widths = fields.widths
    fields.refuse(widths < least, _EXPECTED)
    fields.refuse(
        widths > (len(titles) or 3), f"{_EXPECTED}; further columns need titles in a first line"
    )
    if is_guess and not titles:
        fields.refuse(widths != np.bincount(widths).argmax(), "like the other lines")


def _check_counts(head: str, nodes: int, edges: int) -> None:
    """Compare the counts with those that KONECT and SNAP state in a comment."""
    stated = _KONECT.search(head)
    if stated and stated[2]:
        stated_edges = int(stated[2])
        stated_nodes = int(stated[3]) + (int(stated[4]) if stated[1].lower() == "bip" else 0)
        is_whole = edges == stated_edges
    elif stated := _SNAP_COUNTS.search(head):
        stated_nodes, stated_edges = map(int, stated.groups())
        is_whole = edges >= stated_edges  # some files list an edge in both directions
    else:
        return
    line = head.count("\n", 0, stated.end()) + 1
    if not is_whole:
        doubt(
            f"line {line}: says {stated_edges:,} edges, and the file has {edges:,}; if the file "
            "is as you want it, delete that line"
        )
    elif nodes < stated_nodes:
        doubt(
            f"line {line}: says {stated_nodes:,} nodes, and only {nodes:,} have edges; to leave "
            "the others out, delete that line; to keep them, write a METIS or Matrix Market file"
        )


def _doubt_comments(text: str, labels: list[str]) -> None:
    """A line passes for a comment if it starts with a name that has # or % in front."""
    marked = {label for label in labels if label.startswith(("#", "%"))}
    if not marked:
        return
    for start in re.finditer(r"^[ \t]*([#%][^\s,;]+)", text, re.MULTILINE):
        if start[1] in marked:
            line = text.count("\n", 0, start.end()) + 1
            doubt(
                f"line {line}: could be a comment, or an edge of {quoted(start[1])}; if an edge, "
                "put every such name in double quotes; if a comment, put a space after its mark"
            )
            return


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
    names = [f"{'right' if side else 'left'} {labels[n]}" for side, n in sides]
    return names, renumbered.reshape(-1, 2)


def _volumes(fields: Fields, titles: list[str], names: tuple[int, int]) -> Fixed:
    column = _column_of_volumes(fields, titles, names) if titles else 2
    if column is None or (not titles and fields.widths.max() == 2) or ignores_volumes():
        return unit_volumes(len(fields))
    if fields.widths.min() <= column:
        doubt(
            f"{fields.at(int(fields.widths.argmin()))}: has no volume, or an empty field; write "
            "a volume on each line, or give --ignore volume, and each edge counts 1"
        )
        return unit_volumes(len(fields))
    volumes = fields.numbers(column, np.arange(len(fields)))
    is_times = holds_times(fields.at(0), titles[column] if titles else "", volumes.floats())
    return unit_volumes(len(fields)) if is_times else volumes


def _column_of_volumes(fields: Fields, titles: list[str], names: tuple[int, int]) -> int | None:
    """Choose the column that is titled so, or else the only one of numbers."""
    columns = [
        n
        for n, title in enumerate(titles)
        if n not in names
        and not is_ignored(title, f"the column {quoted(title)}")
        and not is_title_of_times(title)
        and (key_of(title) in VOLUME or _holds_values(fields, n))
    ]
    titled = [n for n in columns if key_of(titles[n]) in VOLUME]
    candidates = titled or columns
    chosen = candidates[0] if len(candidates) == 1 else None
    for title in (titles[n] for n in columns if n != chosen):
        doubt(
            f"the column {quoted(title)} would not be used; if it holds the volumes, make it the "
            f"only one titled volume; if not, give --ignore {shlex.quote(title)}"
        )
    return chosen


def _holds_values(fields: Fields, column: int) -> bool:
    """Tell numbers, or yes and no, from remarks."""
    texts, which = fields.names([column], np.flatnonzero(fields.widths > column)[:_SAMPLE])
    is_value = np.array([starts_as_number(text) or text.lower() in _YES_OR_NO for text in texts])
    return bool(texts) and bool(is_value[which].mean() >= 0.5)


def is_marked_as_edge_list(text: str) -> bool:
    """Tell whether a text has KONECT's first line or NetworkX's attributes, as no table does."""
    return bool(_KONECT.search(text[:_HEAD]) or _ATTRIBUTES.search(text[:_HEAD]))


def _with_plain_fields(text: str) -> str:
    """Leave only white space between fields. Lines keep their numbers."""
    text = _COMMENT.sub("", text) if "#" in text or "%" in text else text
    if "{" in text:
        text = _with_volumes_for_attributes(text)
    if any(mark in text for mark in "\"'("):
        text = _ENCLOSED.sub(_held, text)
    lines = _DATA_LINE.findall(text[:_SAMPLE])
    separator = _separator_of(lines)
    if not separator:
        return text
    if separator == "\t" and " " in text:
        _doubt_spaces_before_numbers(lines)
    _doubt_remarks(lines, separator)
    if separator != "\t":
        _refuse_empty_fields(text, separator)
    if " " in text:
        inner_spaces = rf"(?<=[^\s{separator}]) +(?=[^\s{separator}])"
        text = re.sub(inner_spaces, lambda spaces: spaces[0].translate(HOLD), text)
    return text.replace(separator, " ")


def _held(name: re.Match[str]) -> str:
    text = name[0] if name[0].startswith("(") else name[0][1:-1].replace('""', '"').strip()
    return text.translate(HOLD) or name[0]


def _with_volumes_for_attributes(text: str) -> str:
    text = text.replace(" {}\n", " 1\n")
    seen = {"weight"}

    def volume(attributes: re.Match[str]) -> str:
        weight = _WEIGHT.search(attributes[2])
        if not weight or "," in attributes[2]:
            for name in _NUMERIC_ATTRIBUTE.findall(attributes[2]):
                if name not in seen:
                    seen.add(name)
                    line = text.count("\n", 0, attributes.end()) + 1
                    doubt_attribute(f"line {line}", name, "volume")
        return attributes[1] + (weight[1] if weight else "1")

    return _ATTRIBUTES.sub(volume, text)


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


def _doubt_remarks(lines: list[str], separator: str) -> None:
    """Two names and a volume, and then a separator and a remark, could be two long names."""
    rows = [[cell.split() for cell in line.strip().split(separator)] for line in lines]
    if not all(len(row) <= 2 and len(row[0]) == 3 for row in rows):
        return
    edges = rows[1:] or rows  # the first line may hold titles
    are_alike = all(len(row[-1]) == 3 and looks_numeric(row[-1][2]) for row in edges)
    if not are_alike and all(looks_numeric(row[0][2]) for row in edges):
        doubt(
            f"{quoted(' '.join(edges[0][0]))} could be a name, or two names and a volume; if a "
            "name, put it in double quotes; if an edge, delete what follows the volume on each line"
        )


def _doubt_spaces_before_numbers(lines: list[str]) -> None:
    """With a tab after its first name, a line could end in a name or in a name and a volume."""
    rows = [line.split() for line in lines if line.strip().count("\t") == 1]
    if rows and all(len(row) == 3 and looks_numeric(row[2]) for row in rows):
        doubt(
            f"{quoted(' '.join(rows[0][1:]))} could be a name, or a name and a volume; if a name, "
            "put the titles source and target on top, with a tab between them; if the numbers are "
            "volumes, put a tab before each"
        )
