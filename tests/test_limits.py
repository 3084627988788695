import os

import pytest

import islands
from islands.backends import options
from islands.backends.options import BackendOptions
from islands.host import limits

GIB = 2**30


@pytest.fixture
def host(monkeypatch, tmp_path):
    """64 CPUs, and control groups as a test writes them."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_a_limit_on_a_group_above_holds(host):
    host({"own": "0::/pod/job", "pod/job/cpu.max": "max 100000", "pod/job/memory.max": "max"})
    assert limits.usable_cpus() == 64
    host({"pod/cpu.max": "150000 100000", "memory.max": GIB // 2})
    assert (limits.usable_cpus(), limits.usable_memory()) == (2, GIB // 2)


def test_version_1_groups_hold(host):
    cpu = "cpu,cpuacct/cpu.cfs_"
    host(
        {
            "own": "4:cpu,cpuacct:/docker/1\n3:memory:/docker/1",
            f"{cpu}period_us": 100,
            f"{cpu}quota_us": -1,
        }
    )
    assert limits.usable_cpus() == 64
    host({f"{cpu}quota_us": 300, "memory/memory.limit_in_bytes": GIB // 4})
    assert (limits.usable_cpus(), limits.usable_memory()) == (3, GIB // 4)


def test_slurms_allocation_holds(host, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (limits.usable_cpus(), limits.usable_memory()) == (4, 400 * 2**20)


def test_fewer_runs_go_at_once_if_memory_is_short(host, monkeypatch):
    monkeypatch.setattr(options, "usable_memory", lambda: 16 * GIB)
    where = BackendOptions.chosen("local", workers=8)
    assert where.within_memory(5 * GIB, 20, "a").workers == 2
    assert where.within_memory(5 * GIB, 1, "a").workers == 8
    with pytest.raises(islands.InputError, match="a run of tap_10_3_1 would need about"):
        islands.run("tap_10_3_1", islands=90_000, runs=2, backend="local")


@pytest.mark.parametrize("backend", ["local", "ray"])
def test_absurd_workers_are_refused(backend):
    with pytest.raises(islands.InputError, match=r"workers is 90000; with .* it must be at most"):
        islands.run("tap_10_3_1", workers=90_000, backend=backend)


def test_a_ray_without_tokens_is_never_started(monkeypatch):
    monkeypatch.setattr(options, "_FIRST_PRIVATE_RAY", (99, 0))
    with BackendOptions.chosen("ray").open("json") as backend:
        assert isinstance(backend, options.ThreadBackend)
