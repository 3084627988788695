"""Lays plots out: on a page with others, or each in a file as wide as a paper's column."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from islands.report.table import printable

# In inches, as all sizes here. A column of IEEE's and ACM's two-column papers is at least so wide.
COLUMN_WIDTH = 3.33
PAGE_WIDTH = 10.0
LINE_HEIGHT = 0.16
_CHARACTERS_AN_INCH = 12
_LEGEND_KEY_CHARACTERS = 6
# Okabe and Ito's palette, which readers with colour blindness can tell apart, then some more.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#8C6D31",
    "#7B3FBF", "#999999", "#B2182B", "#9BBF2A", "#1B4D3E", "#F4A582", "#332288", "#44CCBB",
)  # fmt: skip
GREY = "#999999"
_STYLE = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
_SUFFIXES = {1e9: "G", 1e6: "M", 1e3: "k"}
_ON_A_PAGE = {"font.size": 9, "svg.fonttype": "none"}
# Publishers refuse Matplotlib's usual Type 3 fonts.
_IN_A_FILE = {"font.size": 7.5, "pdf.fonttype": 42, "savefig.dpi": 300}
_NO_METADATA = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",), "png": ()}


class Plot(NamedTuple):
    name: str  # for its file
    draw: Callable[[Axes], None]
    height: float = 2.3  # at column width, without the legend
    legend: Sequence[str] = ()  # what each colour stands for
    note: str = ""  # below the figure, such as what it leaves out


class NotebookFigure(Figure):
    """A notebook shows this figure by itself, without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=150)
        return buffer.getvalue()


def on_a_page(plots: Sequence[Plot], columns: int, width: float = PAGE_WIDTH) -> str:
    """Draw plots in a grid as SVG, under the first one's legend."""
    if not plots:
        return ""
    with _styled(_ON_A_PAGE):
        text = _saved(_drawn(plots, columns, width, stretch=1.3), "svg").decode()
    return text[text.index("<svg") :]


def as_a_file(plots: Sequence[Plot], file_format: str) -> bytes:
    with _styled(_IN_A_FILE):
        return _saved(_for_a_paper(plots), file_format)


def as_a_figure(plots: Sequence[Plot]) -> Figure:
    with _styled(_IN_A_FILE):
        figure = _for_a_paper(plots)
        figure.draw_without_rendering()  # so that its ticks get the style
    return figure


def _for_a_paper(plots: Sequence[Plot]) -> Figure:
    """One plot is as wide as a column, and several take two."""
    columns = min(len(plots), 2)
    return _drawn(plots, columns, columns * COLUMN_WIDTH, stretch=1)


@contextlib.contextmanager
def _styled(style: dict[str, Any]) -> Iterator[None]:
    with matplotlib.rc_context(_STYLE | style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        yield


def _drawn(plots: Sequence[Plot], columns: int, width: float, stretch: float) -> Figure:
    rows = math.ceil(len(plots) / columns)
    height = stretch * max(plot.height for plot in plots)
    figure = NotebookFigure((width, rows * height), layout="constrained")
    for number, plot in enumerate(plots, 1):
        plot.draw(figure.add_subplot(rows, columns, number))
    if len(plots[0].legend) > 1:
        _add_legend(figure, plots[0].legend)
    if note := wrapped(plots[0].note, int(1.4 * width * _CHARACTERS_AN_INCH)):
        figure.supxlabel(note, fontsize="small", color="#556070")
        figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * lines_in([note]))
    return figure


def _saved(figure: Figure, file_format: str) -> bytes:
    metadata = dict.fromkeys(_NO_METADATA[file_format])
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, metadata=metadata)
    return buffer.getvalue()


def _add_legend(figure: Figure, names: Sequence[str]) -> None:
    """The figure grows by the legend's height, so that many names do not squeeze the plot."""
    room = int(figure.get_figwidth() * _CHARACTERS_AN_INCH)
    labels = [wrapped(name, room - _LEGEND_KEY_CHARACTERS) for name in names]
    columns = max(room // (max(map(len, names)) + _LEGEND_KEY_CHARACTERS), 1)
    handles = [Patch(color=colour(number)) for number in range(len(names))]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)
    figure.set_figheight(
        figure.get_figheight() + LINE_HEIGHT * math.ceil(lines_in(labels) / columns)
    )


def wrapped(name: str, width: int) -> str:
    return textwrap.fill(printable(name), width, max_lines=6, placeholder="…")


def lines_in(labels: Sequence[str]) -> int:
    return sum(label.count("\n") + 1 for label in labels)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def plain_log_ticks(axis: Axis) -> None:
    """Write 10k for 10,000, so that neighbouring labels do not meet."""

    def label(value: float, _: Any) -> str:
        for size, suffix in _SUFFIXES.items():
            if value >= size:
                return f"{value / size:g}{suffix}"
        return f"{value:g}"

    axis.set_major_formatter(label)
    low, high = sorted(axis.get_view_interval())
    # A short axis has few major ticks, or none, so minor ones with these first digits get labels.
    digits = ""
    if high < 10 * low:
        digits = "2357"
    elif high < 100 * low:
        digits = "25"
    axis.set_minor_formatter(lambda value, _: label(value, _) if f"{value:e}"[0] in digits else "")
