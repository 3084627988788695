"""One table, written for a terminal, Markdown, LaTeX or HTML. Every cell stays text."""

import html
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rich.cells import cell_len

from islands.options.checks import check_choice
from islands.report import latex
from islands.report.numerals import Bold

WIDTH = 80
STYLES = ("text", "markdown", "latex", "html")
_PARAGRAPH: dict[str, Callable[[str], str]] = {
    "text": lambda text: textwrap.fill(text, WIDTH, break_on_hyphens=False),
    "markdown": partial(re.sub, r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>"),
    "latex": latex.escaped,
    "html": lambda text: f'<p class="note">{html.escape(text)}</p>',
}


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@dataclass(frozen=True)
class Table:
    """The first `labels` columns hold words, and the others numbers. With no header, it is
    only its notes."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    title: str = ""
    labels: int = 1
    caption: str = ""  # for LaTeX, where a table needs one even if it has no title
    key: str = ""  # with which its label in LaTeX begins
    bold_means: str = ""
    splits: bool = False  # whether columns that a terminal or a paper has no room for go below

    def render(self, style: str) -> str:
        check_choice("table style", style, STYLES)
        if not self.header:
            return "\n".join(_PARAGRAPH[style](printable(note)) for note in self.notes)
        grid = [[_written(cell) for cell in row] for row in (self.header, *self.rows)]
        notes = [printable(note) for note in self.notes]
        if self.bold_means:
            notes.insert(0, f"{'*' if style == 'text' else 'Bold:'} {printable(self.bold_means)}")
        writers = {
            "text": self._text,
            "markdown": self._markdown,
            "latex": self._latex,
            "html": self._html,
        }
        return writers[style](printable(self.title), grid, notes)

    def parts(self) -> list["Table"]:
        """Split the columns after the first among tables that fit. The last has the notes."""
        grid = [self.header, *self.rows]
        widths = column_widths(grid)
        groups = [[0]]
        for column in range(1, len(widths)):
            if column > 1 and sum(widths[n] for n in groups[-1]) + widths[column] > WIDTH + 1:
                groups.append([0])
            groups[-1].append(column)
        parts = []
        for group in groups:
            header, *rows = ([row[n] for n in group] for row in grid)
            part = replace(self, header=header, rows=rows)
            parts.append(part if group is groups[-1] else replace(part, notes=(), bold_means=""))
        return parts

    def _text(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        grid = _starred(grid)
        widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]
        gap = 2 if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else 1
        # A name that leaves the numbers no room gets a line of its own.
        room = WIDTH - sum(widths[1:]) - gap * (len(widths) - 1)
        widths[0] = max(min(widths[0], room), 1)
        lines = [title] if title else []
        for row in grid:
            if cell_len(row[0]) > widths[0]:
                lines.append(row[0])
                row[0] = ""
            cells = []
            for column, cell in enumerate(row):
                padding = " " * (widths[column] - cell_len(cell))
                cells.append(cell + padding if column < self.labels else padding + cell)
            lines.append((" " * gap).join(cells).rstrip())
        if notes:
            lines += ["", *map(_PARAGRAPH["text"], notes)]
        return "\n".join(lines)

    def _markdown(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        escaped = _PARAGRAPH["markdown"]
        rule = ["---" if n < self.labels else "---:" for n in range(len(self.header))]
        header, *body = (
            [f"**{cell}**" if isinstance(cell, Bold) else escaped(cell) for cell in row]
            for row in grid
        )
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
        heading = [f"**{escaped(title)}**"] if title else []
        return "\n\n".join([*heading, table, *map(escaped, notes)])

    def _latex(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        caption = title or self.caption or ", ".join(grid[0])
        return latex.floating_table(grid, self.labels, caption, self.key, notes)

    def _html(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        def row_of(tag: str, cells: list[str]) -> str:
            kinds = ("label" if n < self.labels else "number" for n in range(len(cells)))
            texts = (f"<b>{c}</b>" if isinstance(c, Bold) else html.escape(c) for c in cells)
            return "".join(
                f'<{tag} class="{kind}">{text}</{tag}>'
                for kind, text in zip(kinds, texts, strict=True)
            )

        caption = f"<caption>{html.escape(title)}</caption>" if title else ""
        body = "".join(f"<tr>{row_of('td', row)}</tr>" for row in grid[1:])
        return (
            f'<div class="table"><table>{caption}<thead><tr>{row_of("th", grid[0])}</tr></thead>'
            f"<tbody>{body}</tbody></table></div>" + "".join(map(_PARAGRAPH["html"], notes))
        )


def column_widths(grid: Sequence[Sequence[str]]) -> list[int]:
    """List the room that columns need, each with a space. A long name in the first can break."""
    first, *others = (max(map(cell_len, column)) for column in zip(*_starred(grid), strict=True))
    return [width + 1 for width in (min(first, WIDTH // 3), *others)]


def _written(cell: str) -> str:
    return cell if isinstance(cell, Bold) else printable(cell)


def _starred(grid: Sequence[Sequence[str]]) -> list[list[str]]:
    return [[f"*{cell}" if isinstance(cell, Bold) else cell for cell in row] for row in grid]


def paragraphs(*notes: str) -> Table:
    """Return text that stands between tables."""
    return Table([], [], notes)


def render_all(tables: Sequence[Table], style: str) -> str:
    if style in ("text", "latex"):
        tables = [part for each in tables for part in (each.parts() if each.splits else [each])]
    names = (
        f"{table.key} {table.title.partition(': ')[0] or table.caption or ' '.join(table.header)}"
        for table in tables
    )
    keyed = (replace(table, key=key) for table, key in zip(tables, plain_names(names), strict=True))
    text = "\n\n".join(table.render(style) for table in keyed)
    return latex.with_page_breaks(text) if style == "latex" else text


def plain_names(names: Iterable[str]) -> list[str]:
    """Make names safe for a file or a LaTeX label, and all different, whatever their case."""
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:100] or "unnamed"
        plain = stem
        copies = 1
        while plain.lower() in taken:
            copies += 1
            plain = f"{stem}-{copies}"
        taken[plain.lower()] = plain
    return list(taken.values())
