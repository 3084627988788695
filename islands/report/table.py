"""One table, written for a terminal, Markdown, LaTeX or HTML. Every cell stays text."""

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from rich.cells import cell_len

from islands.checks import check_choice

WIDTH = 80
STYLES = ("text", "markdown", "latex", "html")
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "σ": r"$\sigma$",
    "×": r"$\times$",
    "±": r"$\pm$",
}
_PARAGRAPH: dict[str, Callable[[str], str]] = {
    "text": lambda text: textwrap.fill(text, WIDTH, break_on_hyphens=False),
    "markdown": partial(re.sub, r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>"),
    "latex": lambda text: "".join(_LATEX.get(char, char) for char in text),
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

    def render(self, style: str) -> str:
        check_choice("table style", style, STYLES)
        if not self.header:
            return "\n".join(_PARAGRAPH[style](printable(note)) for note in self.notes)
        grid = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        notes = [printable(note) for note in self.notes]
        return getattr(self, f"_{style}")(printable(self.title), grid, notes)

    def _text(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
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
            padding = [
                " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
            ]
            cells = (
                c + p if n < self.labels else p + c
                for n, (c, p) in enumerate(zip(row, padding, strict=True))
            )
            lines.append((" " * gap).join(cells).rstrip())
        return "\n".join(lines + [""] * bool(notes) + [*map(_PARAGRAPH["text"], notes)])

    def _markdown(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        escaped = _PARAGRAPH["markdown"]
        rule = ["---" if n < self.labels else "---:" for n in range(len(self.header))]
        header, *body = ([escaped(cell) for cell in row] for row in grid)
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
        heading = [f"**{escaped(title)}**"] if title else []
        return "\n\n".join([*heading, table, *map(escaped, notes)])

    def _latex(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        escaped = _PARAGRAPH["latex"]
        header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in grid)
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        heading = [rf"\textbf{{{escaped(title)}}}"] if title else []
        return "\n\n".join([*heading, "\n".join([*lines, r"\end{tabular}"]), *map(escaped, notes)])

    def _html(self, title: str, grid: list[list[str]], notes: list[str]) -> str:
        def row_of(tag: str, cells: list[str]) -> str:
            kinds = ("label" if n < self.labels else "number" for n in range(len(cells)))
            return "".join(
                f'<{tag} class="{kind}">{html.escape(cell)}</{tag}>'
                for kind, cell in zip(kinds, cells, strict=True)
            )

        caption = f"<caption>{html.escape(title)}</caption>" if title else ""
        body = "".join(f"<tr>{row_of('td', row)}</tr>" for row in grid[1:])
        return (
            f'<div class="table"><table>{caption}<thead><tr>{row_of("th", grid[0])}</tr></thead>'
            f"<tbody>{body}</tbody></table></div>" + "".join(map(_PARAGRAPH["html"], notes))
        )


def render_all(tables: Sequence[Table], style: str) -> str:
    return "\n\n".join(table.render(style) for table in tables)
