"""How much of this machine is ours: a container or Slurm may allow far less than it has."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cpus() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    limits += [_cpu_quota(folder) for folder in _cgroups("cpu")]
    limits.append(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))
    return min((limit for limit in limits if limit), default=1)


def usable_memory() -> int:
    """Return the bytes of memory that this process may use."""
    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    limits.append(megabytes * 2**20)
    return min(limit for limit in limits if limit)


def _cpu_quota(cgroup: Path) -> int | None:
    version_2 = _numbers(cgroup, "cpu.max")
    numbers = version_2 or _numbers(cgroup, "cpu.cfs_quota_us", "cpu.cfs_period_us")
    if not numbers or min(numbers) <= 0:
        return None
    quota, period = numbers
    return math.ceil(quota / period)


def _cgroups(controller: str) -> Iterator[Path]:
    """List this process's cgroup and all above it, since a limit on any of them holds."""
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                for cgroup in (own, *own.parents):
                    yield _CGROUPS / controllers / cgroup


def _numbers(folder: Path, *files: str) -> list[int]:
    """Read the numbers in some files, or none if one is missing or sets no limit."""
    try:
        return [int(word) for file in files for word in (folder / file).read_text().split()]
    except (OSError, ValueError):
        return []


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0
