"""Graphs in the format of METIS, whose vertices are tasks and whose edges are traffic."""

import re
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.graphs.building import check_machine, graph_problem
from islands.formats.text.files import blaming
from islands.formats.text.number_stream import plain_integers
from islands.formats.text.titles import ignores_volumes
from islands.problem.doubts import doubt, is_ignored
from islands.problem.inputs.machines import Machine
from islands.problem.model import Problem
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.sizes import check_size

_COMMENT = re.compile(r"^[^\S\n]*[%#].*", re.MULTILINE)


def read_metis(text: str, name: str, machine: Machine) -> Problem:
    lines = _Lines(text)
    header = lines.values[: lines.counts[0]].tolist()
    with blaming(lines.at(0)):
        tasks, edges, has_sizes, resources, has_volumes = _header(header)
    check_machine(machine)
    lines.expect_vertices(tasks)
    # The 10th DIMACS challenge marks loops and parallel edges so, and counts the neighbours listed.
    entries = int(lines.counts[1:].sum())
    if has_sizes and not (resources or has_volumes) and entries == edges:
        pairs, volumes = _multigraph_edges(lines, tasks)
        return graph_problem(name, machine, tasks, pairs, Fixed(volumes))
    counts = lines.counts[1 : tasks + 1]
    # A vertex's line has its size and its weights, and then its edges.
    first_weight = 1 if has_sizes else 0
    leading = first_weight + resources
    per_edge = 2 if has_volumes else 1
    is_short = (counts < leading) | ((counts - leading) % per_edge != 0)
    if is_short.any():
        vertex = int(is_short.argmax())
        cause = "its weights" if counts[vertex] < leading else "the weight of its last edge"
        raise InputError(f"{lines.at(vertex + 1)}: vertex {vertex + 1} lacks {cause}")
    values = lines.values[len(header) :]
    starts = np.cumsum(counts) - counts
    own = starts[:, None] + np.arange(leading)
    links = np.delete(values, own.ravel()).reshape(-1, per_edge)
    owners = np.repeat(np.arange(tasks), (counts - leading) // per_edge)
    volumes = links[:, 1] if has_volumes else np.ones(len(links), np.int64)
    pairs, volumes = _edges(lines, tasks, owners, links[:, 0] - 1, volumes)
    if len(pairs) != edges:
        raise InputError(
            f"{lines.at(0)}: the header says {edges:,} edges, and the file has {len(pairs):,}"
        )
    if has_sizes and not is_ignored("size", "the size of each vertex"):
        _doubt_sizes(lines, values[starts])
    if has_volumes and ignores_volumes():
        volumes = np.ones_like(volumes)
    demands = {f"weight {r + 1}": Fixed(values[own[:, first_weight + r]]) for r in range(resources)}
    return graph_problem(name, machine, tasks, pairs, Fixed(volumes), demands=demands)


def _doubt_sizes(lines: "_Lines", sizes: np.ndarray) -> None:
    """METIS takes a size of 1 where a file gives none."""
    if (sizes != 1).any():
        doubt(
            f"{lines.at(int((sizes != 1).argmax()) + 1)}: the vertex sizes would not be used; if "
            "they are traffic, write them as edge weights; if not, give --ignore size"
        )


def may_be_metis(text: str) -> bool:
    """Tell quickly whether a file has about as many lines as a METIS header would promise."""
    header = re.search(r"^[ \t]*([0-9]{1,9})\b", text, re.MULTILINE)
    if not header:
        return False
    filled = text.count("\n", header.end(), len(text.rstrip())) - text.count("#") - text.count("%")
    return filled <= int(header[1]) <= text.count("\n", header.end()) + 1


class _Lines:
    """The numbers, and how many each line has from the header on. An empty line counts."""

    def __init__(self, text: str) -> None:
        title = re.match(r"(?:[^\S\n]*(?:[^\d\s-].*)?\n)*", text)
        assert title is not None
        body = text[title.end() :]
        if re.search("[^ \n0-9]", body):
            body = re.sub(r"[^\S\n]|[,;]", " ", body)
        first = title[0].count("\n") + 1
        is_comment = []
        if re.search("[%#]", body):
            is_comment = [bool(_COMMENT.match(line)) for line in body.split("\n")]
            body = re.sub("[%#].*", "", body)
        body += "\n"
        values = None if "-" in body else plain_integers(body)
        if values is None:
            wrong = re.search(r"\S*[^\s0-9]\S*|[0-9]{18,}", body)
            if not wrong:
                raise InputError("line 1: expected a header with the numbers of vertices and edges")
            line = first + body.count("\n", 0, wrong.start())
            raise InputError(
                f"line {line}: {quoted(wrong[0])} is not a whole number from 0 to 10^17"
            )
        data = np.frombuffer(body.encode(), np.uint8)
        ends_of_numbers = np.flatnonzero((data[:-1] > ord(" ")) & (data[1:] <= ord(" ")))
        ends_of_lines = np.flatnonzero(data == ord("\n"))
        counts = np.diff(np.searchsorted(ends_of_numbers, ends_of_lines), prepend=0)
        kept = np.flatnonzero(~np.array(is_comment)) if is_comment else np.arange(len(counts))
        self.values = values
        self.counts = counts[kept]
        self._numbers = kept + first

    def at(self, index: int) -> str:
        return f"line {self._numbers[min(index, len(self._numbers) - 1)]}"

    def expect_vertices(self, count: int) -> None:
        if len(self.counts) <= count:
            raise InputError(
                f"{self.at(count)}: the file ends early: the header says {count:,} vertices"
            )
        extra = np.flatnonzero(self.counts[count + 1 :])
        if len(extra):
            raise InputError(
                f"{self.at(count + 1 + extra[0])}: is left over after the {count:,} vertices; "
                "an empty line is a vertex with no edges"
            )


class _Header(NamedTuple):
    tasks: int
    edges: int
    has_sizes: bool
    resources: int
    has_volumes: bool


def _header(fields: list[int]) -> _Header:
    code = f"{fields[2]:03}" if len(fields) > 2 else "000"
    if not 2 <= len(fields) <= 4 or not re.fullmatch("[01]{3}", code):
        raise InputError(
            "expected a header like 100 250 or 100 250 011 2: vertices, edges, format, weights"
        )
    check_size(fields[0], 1)
    resources = max(fields[3], 1) if len(fields) > 3 else 1
    if resources > 1000 or (resources > 1 and code[1] == "0"):
        raise InputError(
            f"the header gives {resources} weights, which the format {code} cannot have"
        )
    return _Header(
        tasks=fields[0],
        edges=fields[1],
        has_sizes=code[0] == "1",
        resources=resources if code[1] == "1" else 0,
        has_volumes=code[2] == "1",
    )


def _multigraph_edges(lines: _Lines, tasks: int) -> tuple[np.ndarray, np.ndarray]:
    """Parallel edges add up. A loop is left out, since it costs nothing on any machine."""
    owners = np.repeat(np.arange(tasks), lines.counts[1 : tasks + 1])
    links = np.column_stack([owners, lines.values[lines.counts[0] :] - 1])
    links, volumes = np.unique(links[links[:, 0] != links[:, 1]], axis=0, return_counts=True)
    return _edges(lines, tasks, links[:, 0], links[:, 1], volumes)


def _edges(
    lines: _Lines, tasks: int, owners: np.ndarray, others: np.ndarray, volumes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List each edge once, having checked that both of its ends list it alike."""

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            link = wrong.argmax()
            raise InputError(
                f"{lines.at(owners[link] + 1)}: vertex {owners[link] + 1} has the neighbour "
                f"{others[link] + 1}, {cause}"
            )

    refuse((others < 0) | (others >= tasks), f"but vertices count from 1 to {tasks}")
    refuse(others == owners, "which is itself")
    keys = owners * tasks + others
    reverse = others * tasks + owners
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), bool)
    repeated[order[1:]] = np.diff(keys[order]) == 0
    refuse(repeated, "twice")
    back = order[np.searchsorted(keys[order], reverse).clip(max=len(keys) - 1)]
    refuse(keys[back] != reverse, "which does not list it in turn")
    refuse(volumes[back] != volumes, "which gives their edge another weight")
    forward = owners < others
    return np.column_stack([owners[forward], others[forward]]), volumes[forward]
