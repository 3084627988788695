"""Where, when and with what a job ran."""

import platform
import shlex
import socket
import sys
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path

from islands.experiment.job import Job
from islands.host.limits import usable_cpus
from islands.version import __version__

_PRIVATE_OPTIONS = ("--actor-option", "--address")


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "ray")}
    return {"islands": __version__, "python": platform.python_version(), **libraries}


def note_start(job: Job, backend: str, workers: int | None) -> None:
    """Add a record of this start, since a job may be resumed elsewhere."""
    record = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": _command(),
        "host": socket.gethostname(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cpus": usable_cpus(),
        "backend": backend,
        "workers": workers,
        "versions": versions(),
    }
    job.provenance.starts.append(record)


def _command() -> str:
    """A script's arguments may be passwords, so only our own are kept, and of those not the ones
    that can hold a token."""
    program, *arguments = sys.argv or [""]
    path = Path(program)
    is_our_script = path.name in ("islands", "islands.exe")
    is_our_module = path.parts[-2:] == ("islands", "__main__.py")
    if not (is_our_script or is_our_module):
        return path.name
    words = ["islands"]
    for argument in arguments:
        option = argument.partition("=")[0]
        if words[-1] in _PRIVATE_OPTIONS:
            words.append("...")
        elif option in _PRIVATE_OPTIONS and option != argument:
            words.append(f"{option}=...")
        else:
            words.append(argument)
    return shlex.join(words)


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.processor()
    return next((each.partition(": ")[2] for each in lines if each.startswith("model name")), "")
