"""Standard error: messages, and a progress bar where there is a terminal."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from islands.errors import InputWarning
from islands.report.numerals import number_text

_SECONDS_A_LINE = 10

_logger = logging.getLogger("islands")


def say(message: object) -> None:
    from islands.report.table import printable

    print(printable(str(message)), file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_messages() -> None:
    _logger.handlers = [_Messages()]
    _logger.setLevel(logging.INFO)
    _logger.propagate = False
    # They are the command's own output, so no setting of Python's hides them or makes them errors.
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *place, **more: say(f"warning: {message}")


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[Any], None]]:
    """Show progress in a bar or, without a terminal, in a line now and then."""
    if not sys.stderr.isatty():
        yield _Lines().update
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        job = bar.add_task("starting", total=None)
        compiling = bar.add_task("", visible=False)

        def update(now: Any) -> None:
            done = now.done
            total = now.total
            if now.nearness is not None:
                done = now.nearness
                total = 1.001  # a full bar would stop its clock, and a search may yet go on
            bar.update(
                job, description=_text_of(now), completed=done, total=total if total > 1 else None
            )

        def is_for_a_line(record: logging.LogRecord) -> bool:
            if not hasattr(record, "compiled"):
                return True
            done, total = record.compiled
            text = f"compiling, once only: {done} of {total}"
            bar.update(
                compiling, description=text, completed=done, total=total, visible=done < total
            )
            return False

        _logger.addFilter(is_for_a_line)
        try:
            yield update
        finally:
            _logger.removeFilter(is_for_a_line)


class _Lines:
    def __init__(self) -> None:
        self._began = time.monotonic()
        self._said_at = self._began

    def update(self, now: Any) -> None:
        if time.monotonic() >= self._said_at + _SECONDS_A_LINE:
            self._said_at = time.monotonic()
            say(f"{_text_of(now)}, after {self._said_at - self._began:,.0f} s")


def _text_of(now: Any) -> str:
    if now.stage == "proof":
        done = f"{now.done} of {now.total} tasks" if now.done else f"step {now.steps:,}"
        text = f"proving: {done}, bound {number_text(now.lower_bound)}"
        text += "" if now.cost is None else f", best {number_text(now.cost)}"
        return text + ("" if now.gap is None else f", gap {now.gap:.3g} %")
    if now.total > 1:
        return f"{now.done:,} of {now.total:,} runs"
    text = "searching" if now.cost is None else f"searching: best {number_text(now.cost)}"
    return text if now.nearness is None else f"{text}, {now.nearness:.0%} of the way to stopping"
