"""Tables for a paper, with the `booktabs` package. Every cell stays text."""

import math
import re
import unicodedata
from collections.abc import Sequence

from islands.report.numerals import Bold

_COMMANDS = {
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
_OTHER_LETTERS = "ßøØæÆœŒłŁ"
_OGONEK = "\u0328"
# The width of the text in LaTeX's class `article`, and the room between two columns, in points.
_TEXT_WIDTH = 345
_COLUMN_GAP = 6
# The sizes of type, each with the mean width of a character of a table.
_SIZES = {"small": 4.7, "footnotesize": 4.35, "scriptsize": 4.05, "tiny": 3.45}
# A name of more characters is broken into lines before the type shrinks.
_WHOLE_NAME = 24
# A float cannot break, so a table of more lines goes on in another. Fewer leave room for notes.
_LINES_ON_A_PAGE = 36
# LaTeX stops with an error if more than 18 floats wait for a place.
_WAITING_FLOATS = 12


def escaped(text: str, has_numbers: bool = True) -> str:
    """Where text `has_numbers`, a hyphen that begins one is a minus sign."""
    text = re.sub("-(?=-)", "-{}", "".join(map(_character, text)))
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", text) if has_numbers else text


def _character(char: str) -> str:
    parts = unicodedata.normalize("NFD", char)
    is_latin = parts[0].isascii() and ord(char) < 0x180 and _OGONEK not in parts
    if char in _COMMANDS or is_latin or char in _OTHER_LETTERS:
        return _COMMANDS.get(char, char)
    # XeTeX and LuaTeX take any character. pdfTeX would stop at it.
    return rf"{{\ifdefined\Umathcode {char}\else [U+{ord(char):04X}]\fi}}"


def floating_table(
    grid: Sequence[Sequence[str]], labels: int, caption: str, label: str, notes: Sequence[str]
) -> str:
    """Set a table to fit a page. The first row of `grid` is the header, and its first `labels`
    columns hold words."""
    lengths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    size, widths = _fitted(lengths, labels)

    def alignment(column: int) -> str:
        if widths[column] < lengths[column]:
            return f"p{{{widths[column] * _SIZES[size]:.0f}pt}}"
        return "l" if column < labels else "r"

    def cell(column: int, text: str) -> str:
        if len(text) > widths[column]:
            pieces = re.findall(r"[^_/.,= -]{1,16}[_/.,= -]?|.", text)
            broken = r"\allowbreak{}".join(escaped(piece, has_numbers=False) for piece in pieces)
            return rf"\parbox[t]{{\hsize}}{{\raggedright {broken}\strut}}"
        if isinstance(text, Bold):
            return rf"{{\bfseries\boldmath {escaped(text)}}}"
        is_number = column >= labels
        return "--" if is_number and text == "-" else escaped(text, has_numbers=is_number)

    columns = "".join(map(alignment, range(len(lengths))))
    header, *body = (" & ".join(cell(*each) for each in enumerate(row)) + r" \\" for row in grid)
    most_lines = max(
        math.ceil(length / max(w, 1)) for length, w in zip(lengths, widths, strict=True)
    )
    lines = []
    count = max(_LINES_ON_A_PAGE // max(most_lines, 1), 1)
    for start in range(0, max(len(body), 1), count):
        lines += [r"\begin{table}[htbp]", rf"\centering\{size}"]
        if start:
            lines += [rf"\addtocounter{{table}}{{-1}}\caption[]{{{escaped(caption)} (continued)}}"]
        else:
            lines += [rf"\caption{{{escaped(caption)}}}", rf"\label{{tab:{label}}}"]
        lines += [rf"\setlength{{\tabcolsep}}{{{_COLUMN_GAP // 2}pt}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
        lines += [*body[start : start + count], r"\bottomrule", r"\end{tabular}"]
        if notes and start + count >= len(body):
            lines += [r"\par\smallskip\footnotesize\raggedright", *map(escaped, notes)]
        lines += [r"\end{table}"]
    return "\n".join(lines)


def _fitted(lengths: Sequence[int], labels: int) -> tuple[str, list[int]]:
    """Choose the largest type in which a table fits, and the characters in each column."""
    names = lengths[:labels]
    numbers = lengths[labels:]
    for size in _SIZES:
        room = int((_TEXT_WIDTH - _COLUMN_GAP * len(lengths)) / _SIZES[size]) - sum(numbers)
        longest = next((n for n in range(room, 0, -1) if sum(min(n, m) for m in names) <= room), 0)
        if room >= 0 and longest >= min(max(names, default=0), _WHOLE_NAME):
            break
    return size, [*(min(length, max(longest, 8)) for length in names), *numbers]


def with_page_breaks(tables: str) -> str:
    """Make LaTeX place the floats of a large study as it goes."""
    floats = re.split(r"(?m)^(?=\\begin\{table\})", tables)
    for number in range(_WAITING_FLOATS, len(floats) - 1, _WAITING_FLOATS):
        floats[number] += "\\clearpage\n"
    return "".join(floats)
