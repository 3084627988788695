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
from islands.limits import usable_cpus
from islands.version import __version__


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "ray")}
    return {"islands": __version__, "python": platform.python_version(), **libraries}


def note_start(job: Job, backend: str, workers: int | None) -> None:
    """Add a record of this start, since a job may be resumed elsewhere."""
    program, *arguments = sys.argv or [""]
    program = (
        "islands" if Path(program).parts[-2:] == ("islands", "__main__.py") else Path(program).name
    )
    record = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": shlex.join([program, *arguments]),
        "host": socket.gethostname(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cpus": usable_cpus(),
        "backend": backend,
        "workers": workers,
        "versions": versions(),
    }
    job.provenance.starts.append(record)


def has_the_same_python(job: Job) -> bool:
    """Only then do digests of code compare."""
    return job.provenance.versions["python"].split(".")[:2] == [
        *platform.python_version_tuple()[:2]
    ]


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.processor()
    return next((each.partition(": ")[2] for each in lines if each.startswith("model name")), "")
