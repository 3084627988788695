"""Edge lists, as SNAP, KONECT and NetworkX write them: two names and an optional volume a line."""

import re

import numpy as np

from islands.errors import InputError, warn, warn_of_ignoring
from islands.formats.graphs.building import check_machine, graph_problem, summed_edges
from islands.formats.graphs.fields import Fields
from islands.formats.tables.columns import key_of
from islands.formats.tables.costs import FROM, TO
from islands.problem.fixed_point import Fixed, concatenated
from islands.problem.machines import Machine
from islands.problem.model import Problem

_EXPECTED = "two names and an optional volume"
_FIRST_LINE = re.compile(r"^[ \t]*[^\s#%].*", re.MULTILINE)
# NetworkX writes an edge's attributes as a Python dictionary.
_ATTRIBUTES = re.compile(r"[ \t]\{.*\}[ \t]*$", re.MULTILINE)
_WEIGHT = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?([^,)}]+)""")
_COUNT_OF_EDGES = re.compile(r"^# Nodes: [0-9]+ Edges: ([0-9]+)", re.MULTILINE)


def read_edge_list(text: str, name: str, machine: Machine, *, is_guess: bool = False) -> Problem:
    """With `is_guess`, the file's name does not say what it is, so lines must be more alike."""
    check_machine(machine)
    has_attributes, fields = "{" in text, Fields(_with_plain_fields(text))
    if len(fields) and _is_header(fields.row(0)):
        fields.drop_first()
    if not len(fields):
        raise InputError(f"holds no edge; each line must have {_EXPECTED}")
    widths = fields.widths
    # KONECT's fourth column is a time.
    has_times = text.startswith("%") and widths[0] == 4
    fields.refuse((widths < 2) | (widths > 3 + has_times), _EXPECTED)
    if has_times:
        warn_of_ignoring(name, "the fourth column")
    if widths.min() == 2 < widths.max() and not has_attributes:
        fields.refuse((widths != np.bincount(widths).argmax()) & is_guess, "like the other lines")
        warn(
            f"{name}, {fields.at(int(widths.argmin()))}: has no volume, unlike others; it counts 1"
        )
    if (stated := _COUNT_OF_EDGES.search(text[:2000])) and len(fields) < int(stated[1]):
        warn(f"{name}: its comment says {int(stated[1]):,} edges, and it has {len(fields):,}")
    if is_guess and fields.row(0)[0] == str(len(fields) - 1):
        warn(
            f"{name}: was read as an edge list; if it is a METIS graph, it is damaged: "
            "end its name in .graph to see where"
        )
    labels, ends = _in_natural_order(*fields.names(2))
    if re.match(r"% *bip\b", text):
        labels, ends = _in_two_modes(labels, ends)
    pairs, volumes = summed_edges(ends, _volumes(fields), machine)
    return graph_problem(name, machine, len(labels), pairs, volumes, {}, labels)


def _with_plain_fields(text: str) -> str:
    """Only white space between the fields, and a volume in place of any attributes."""

    def volume(attributes: re.Match[str]) -> str:
        return f" {weight[1]}" if (weight := _WEIGHT.search(attributes[0])) else ""

    if "{" in text:
        text = _ATTRIBUTES.sub(volume, text.replace(" {}\n", "\n"))
    first = _FIRST_LINE.search(text)
    for delimiter in ";,":
        if first and delimiter in first[0].split()[0]:
            return text.replace(delimiter, " ")
    return text


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and key_of(cells[0]) in FROM and key_of(cells[1]) in TO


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


def _volumes(fields: Fields) -> Fixed:
    is_given = fields.widths > 2
    if not is_given.any():
        return Fixed(np.ones(len(fields), np.int64))
    values = concatenated(
        [Fixed(np.ones(1, np.int64)), fields.numbers(2, np.flatnonzero(is_given))]
    )
    return values.holding(values.units[is_given.cumsum() * is_given])
