"""The entry point: signals in, and an exit status out, never a traceback."""

import codecs
import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from islands.backends import spares
from islands.cli.terminal import say, show_messages
from islands.errors import InputError, IslandsError
from islands.host.signals import STOP_SIGNALS, reset_signals_in_forks

# For a terminal or a file whose code page lacks these. Each has the width of its sign.
_SPELLINGS = {"σ": "s", "×": "x", "−": "-", "–": "-", "≤": "<", "≥": ">"}


def main() -> None:
    # Importing and compiling make millions of objects, and hardly any garbage.
    gc.set_threshold(100_000)
    for number in STOP_SIGNALS:
        signal.signal(number, _interrupt)
    reset_signals_in_forks()
    codecs.register_error("spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled")
    status = exit_status(sys.argv[1:])
    _ignore_signals()
    spares.close_all()
    if status:
        _end_children()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    # Everything is closed by now. A normal exit would wait on any thread that is still compiling,
    # or still trying to reach a cluster.
    os._exit(status)


def _end_children() -> None:
    """An abandoned call of a user's function may have started programs."""
    import psutil

    from islands.host.processes import kill_descendants

    kill_descendants(psutil.Process())


def exit_status(arguments: Sequence[str]) -> int:
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except BrokenPipeError:
        return 1
    except Exception as error:
        if os.environ.get("ISLANDS_DEBUG"):
            raise
        unexpected = f"{type(error).__name__}: {error} (ISLANDS_DEBUG=1 shows where)"
        message = str(error) if isinstance(error, IslandsError) else unexpected
        for line in message.split("\n"):
            say(f"error: {line}")
        return 2 if isinstance(error, InputError) else 1


def _dispatch(arguments: Sequence[str]) -> int:
    from cyclopts import CycloptsError

    from islands.cli.commands import app

    show_messages()
    try:
        return app(list(arguments), exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        raise InputError(str(error)) from None


def _spelled(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(c) or ascii(c)[1:-1] for c in lacking), error.end


def _interrupt(number: int, frame: Any) -> None:
    _ignore_signals()
    raise KeyboardInterrupt


def _ignore_signals() -> None:
    """Let no Ctrl-C cut the cleaning up short. Programs that we start would inherit SIG_IGN."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, frame: None)
