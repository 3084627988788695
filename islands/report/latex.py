"""Tables for a paper, with the `booktabs` package. Every cell stays text."""

import re
import unicodedata
from collections.abc import Sequence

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
_OTHER_LETTERS, _OGONEK = "ßøØæÆœŒłŁ", "\u0328"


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
    """The first row of `grid` is the header, and its first `labels` columns hold words."""

    def cell(column: int, text: str) -> str:
        is_number = column >= labels
        return "--" if is_number and text == "-" else escaped(text, is_number)

    header, *body = (" & ".join(cell(*each) for each in enumerate(row)) + r" \\" for row in grid)
    columns = "l" * labels + "r" * (len(grid[0]) - labels)
    lines = [r"\begin{table}[htbp]", r"\centering\small"]
    lines += [rf"\caption{{{escaped(caption)}}}", rf"\label{{tab:{label}}}"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if notes:
        lines += [r"\par\smallskip\footnotesize\raggedright", *map(escaped, notes)]
    return "\n".join([*lines, r"\end{table}"])
