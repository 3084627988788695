"""The caller's end of `driver`: an actor pool in another process."""

import contextlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Client
from operator import methodcaller
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any
from urllib.parse import urlsplit

from islands.backends.base import Event, Failed
from islands.backends.driver import KEY_VARIABLE
from islands.errors import InputError, IslandsError, quoted
from islands.host.processes import helper_process

# Ray puts Unix sockets under its folder, and their paths may not pass about 100 bytes.
_LONGEST_TEMP_ROOT = 20
_REACH_SECONDS = 5.0
_GRACE_SECONDS = 1.5
_ERROR_BYTES = 4096
# The package is loaded from its file, since the caller's path may lead to another copy by now.
_PROGRAM = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location("islands", sys.argv[1])
sys.modules["islands"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["islands"])
from islands.backends.driver import main
main(*sys.argv[2:])
"""
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working directory and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_task_events_report_interval_ms": "0",
    # Each actor has one core, and NumPy's idle threads would only slow its start.
    "OPENBLAS_NUM_THREADS": "1",
}


def private_settings() -> dict[str, str]:
    """Return the variables that keep a node on loopback, behind a token of its own."""
    return {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # A cluster's certificates need not be valid for loopback, where nobody can listen in.
        "RAY_USE_TLS": "0",
        # On every platform, this is what keeps Ray on loopback.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        # At Ray's own low priority, actors would get almost no time on a busy machine.
        "RAY_worker_niceness": "0",
    }


def has_unused_token() -> bool:
    """Tell whether there is a token for a cluster, and nothing says whether to use it."""
    if "RAY_AUTH_MODE" in os.environ:
        return False
    named = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    return bool(named) or os.path.isfile(os.path.expanduser("~/.ray/auth_token"))


class DriverProcess:
    """The driver starts at once, so that the two processes load their libraries side by side."""

    def __init__(
        self, report: Callable[[Event], None], address: str | None, cpus: int, token: bool = False
    ) -> None:
        """With `token`, a cluster is joined with the user's, whatever this Ray's default is."""
        if address is not None:
            _check_reachable(address)
        self._folder = tempfile.mkdtemp(prefix="isl", dir=_short_temp_root())
        self._socket = str(Path(self._folder, "driver"))
        if sys.platform == "win32":
            self._socket = rf"\\.\pipe\islands-{secrets.token_hex(8)}"
        self._key = secrets.token_hex(32)
        self._report = report
        self._orders = SimpleQueue[Any]()
        variables = {KEY_VARIABLE: self._key} | _SETTINGS
        if address is None:
            variables |= private_settings()
        elif token:
            variables["RAY_AUTH_MODE"] = "token"
        package = Path(__file__).parents[1] / "__init__.py"
        arguments = [package, os.getpid(), self._socket, self._folder, cpus, address or ""]
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(shutil.rmtree, self._folder, ignore_errors=True)
            self._errors = cleanup.enter_context(tempfile.TemporaryFile())
            self._process = cleanup.enter_context(
                helper_process(
                    ["-c", _PROGRAM, *arguments], stderr=self._errors, variables=variables
                )
            )
            self._cleanup = cleanup.pop_all()
        Thread(target=self._write, daemon=True).start()

    def send(self, method: str, *arguments: Any, **keywords: Any) -> None:
        self._orders.put(methodcaller(method, *arguments, **keywords))

    def close(self) -> None:
        self._orders.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        if hasattr(os, "killpg"):
            # A driver that Ray has ended leaves the rest of its node behind.
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._cleanup.close()

    def _write(self) -> None:
        """Send the orders from a thread, so that Ctrl-C never cuts a message in two."""
        while self._process.poll() is None:
            try:
                connection = Client(self._socket, authkey=self._key.encode())
            except (OSError, EOFError):
                time.sleep(0.005)
                continue
            Thread(target=self._read, args=(connection,), daemon=True).start()
            with contextlib.suppress(OSError):
                while order := self._orders.get():
                    connection.send(order)
                connection.send(None)
            return
        self._report(self._failure("its first process ended early"))

    def _read(self, connection: Any) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._report(connection.recv())
        self._report(self._failure("its processes have ended"))

    def _failure(self, cause: str) -> Failed:
        """Add the driver's last line of errors, if there is one."""
        with contextlib.suppress(OSError, ValueError):
            size = self._errors.seek(0, os.SEEK_END)
            self._errors.seek(max(size - _ERROR_BYTES, 0))
            if lines := self._errors.read().decode(errors="replace").strip().splitlines():
                cause += f": {lines[-1].strip()[:300]}"
        return Failed(cause)


def _short_temp_root() -> str:
    root = tempfile.gettempdir()
    if len(root) > _LONGEST_TEMP_ROOT and os.access("/tmp", os.W_OK):
        return "/tmp"
    return root


def _check_reachable(address: str) -> None:
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = None
        port = None
    if not host or not port:
        raise InputError(
            f"the address {quoted(address)} must be HOST:PORT, ray://HOST:PORT or auto"
        )
    try:
        socket.create_connection((host, port), _REACH_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise IslandsError(f"cannot reach a Ray cluster at {address}: {error}") from None
