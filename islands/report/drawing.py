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
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from islands.report.table import printable

# In inches, as all sizes here. A column of IEEE's and ACM's two-column papers is at least so wide.
COLUMN_WIDTH = 3.33
PAGE_WIDTH = 10.0
LINE_HEIGHT = 0.16
_SMALL_LINE_HEIGHT = 0.125
_CHARACTERS_AN_INCH = 19
_LEGEND_KEY_CHARACTERS = 7
# Okabe and Ito's palette, which readers with colour blindness can tell apart, then some more.
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#8C6D31",
    "#7B3FBF", "#999999", "#B2182B", "#9BBF2A", "#1B4D3E", "#F4A582", "#332288", "#44CCBB",
)  # fmt: skip
GREY = "#999999"
_MARKERS = "osDX<P*>hdp"
_DASHES = ("-", "--", ":", "-.")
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
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.25,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}
_SUFFIXES = {1e9: "G", 1e6: "M", 1e3: "k"}
# Finding a place for a title is slow.
_ON_A_PAGE = {"font.size": 9, "axes.titley": 1, "svg.fonttype": "none"}
# Publishers refuse Matplotlib's usual Type 3 fonts.
_IN_A_FILE = {"font.size": 7.5, "pdf.fonttype": 42, "savefig.dpi": 300}
_NO_METADATA = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",), "png": ()}


class Plot(NamedTuple):
    name: str  # for its file
    draw: Callable[[Axes], None]
    height: float = 2.1  # at column width, without the legend
    legend: Sequence[str] = ()  # what each line stands for
    legend_title: str = ""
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
        figure = _drawn(plots, columns, width, is_on_page=True)
        text = _saved(figure, "svg").decode()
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
    columns = columns_for(plots)
    return _drawn(plots, columns, min(columns, 2) * COLUMN_WIDTH, is_on_page=False)


def columns_for(plots: Sequence[Plot]) -> int:
    return 2 if len(plots) == 4 else min(len(plots), 3)


@contextlib.contextmanager
def _styled(style: dict[str, Any]) -> Iterator[None]:
    with matplotlib.rc_context(_STYLE | style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        yield


def _drawn(plots: Sequence[Plot], columns: int, width: float, is_on_page: bool) -> Figure:
    """The figure grows by its legend and its note, so that they do not squeeze the plots."""
    stretch = 1.3 if is_on_page else 1
    rows = math.ceil(len(plots) / columns)
    figure = NotebookFigure((width, 1), layout=None if is_on_page else "constrained")
    for number, plot in enumerate(plots, 1):
        plot.draw(figure.add_subplot(rows, columns, number))
    room = int(width * _CHARACTERS_AN_INCH / stretch)
    note = wrapped(plots[0].note, room)
    above = _SMALL_LINE_HEIGHT * _add_legend(figure, plots[0], room)
    below = _SMALL_LINE_HEIGHT * (lines_in([note]) + 0.2) if note else 0
    height = above + rows * max(plot.height for plot in plots) + below
    figure.set_figheight(stretch * height)
    figure.text(0.5, 0.04 / height, note, ha="center", fontsize="small", color="#556070")
    if is_on_page:
        # One rough pass is much quicker than an exact layout, and a page has room for its errors.
        figure.tight_layout(w_pad=2, rect=(0.01, below / height, 0.99, 1 - above / height))
        figure.set_layout_engine(None)
    else:
        rect = (0, below / height, 1, 1 - (above + below) / height)
        figure.set_layout_engine("constrained", rect=rect)
    return figure


def _add_legend(figure: Figure, plot: Plot, room: int) -> float:
    """Return the lines that the legend takes, if each has room for so many characters."""
    if len(plot.legend) < 2:
        return 0
    labels = [wrapped(name, room - _LEGEND_KEY_CHARACTERS) for name in plot.legend]
    columns = max(room // (max(map(len, plot.legend)) + _LEGEND_KEY_CHARACTERS), 1)
    handles = [Line2D([], [], **line_style(number)) for number in range(len(labels))]
    title = wrapped(plot.legend_title, room)
    figure.legend(handles, labels, title=title, loc="upper center", ncols=columns)
    return math.ceil(lines_in(labels) / columns) + (1.3 if title else 0.3)


def _saved(figure: Figure, file_format: str) -> bytes:
    metadata = dict.fromkeys(_NO_METADATA[file_format])
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, metadata=metadata)
    return buffer.getvalue()


def wrapped(name: str, width: int) -> str:
    return textwrap.fill(printable(name), width, max_lines=6, placeholder="…")


def lines_in(labels: Sequence[str]) -> int:
    return sum(label.count("\n") + 1 for label in labels)


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """Give a line a marker and dashes of its own, for print without colour."""
    return {
        "color": colour(number),
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def plain_log_ticks(axis: Axis) -> None:
    """Write 10k for 10,000, so that neighbouring labels do not meet."""

    def label(value: float, _: Any) -> str:
        for size, suffix in _SUFFIXES.items():
            if value >= size:
                return f"{value / size:g}{suffix}"
        return f"{value:g}"

    low, high = sorted(axis.get_view_interval())
    # A short axis has few powers of ten, or none.
    digits: tuple[int, ...] = (1,)
    if high < 200 * low:
        digits = (1, 2, 5) if high < 30 * low else (1, 3)
    axis.set_major_locator(LogLocator(subs=digits))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(label)
