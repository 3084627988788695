"""Standard error: messages, and a progress bar where there is a terminal."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any


def say(message: object) -> None:
    from islands.report.table import printable

    print(printable(str(message)), file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_messages() -> None:
    logger = logging.getLogger("islands")
    logger.handlers = [_Messages()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    warnings.showwarning = lambda message, *place, **more: say(f"warning: {message}")


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[Any], None] | None]:
    if not sys.stderr.isatty():
        yield None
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
        task = bar.add_task("starting", total=None)

        def update(now: Any) -> None:
            if now.stage == "proof":
                text = f"proving: {now.done} of {now.total} tasks, bound {now.lower_bound:.10g}"
                text += "" if now.cost is None else f", best {now.cost:.10g}"
                text += "" if now.gap is None else f", gap {now.gap:.3g} %"
            elif now.total == 1:
                text = "searching" if now.cost is None else f"searching: best {now.cost}"
            else:
                text = f"{now.done:,} of {now.total:,} runs"
            bar.update(
                task,
                description=text,
                completed=now.done,
                total=now.total if now.total > 1 else None,
            )

        yield update
