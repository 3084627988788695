"""The private Ray that a job starts for itself."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import oracle
import psutil
import pytest
from processes import Command, actors_among, is_alive, wait_until

import islands
from islands.backends import spares
from islands.backends.options import can_be_private

pytestmark = [
    pytest.mark.skipif(not can_be_private(), reason="this Ray has no tokens"),
    pytest.mark.slow,
]

SPREAD = {"runs": 1, "islands": 8, "interval": 100, "generations": 1000}


def test_runs_are_identical_on_one_thread_and_on_several_actors(tmp_path):
    islands.save(islands.generate(20, 5), tmp_path / "a.tap")
    for settings in ({"runs": 7}, SPREAD):
        on_ray = islands.run(tmp_path / "a.tap", workers=3, **settings)
        local = islands.run(tmp_path / "a.tap", backend="local", workers=1, **settings)
        assert oracle.essence(on_ray) == oracle.essence(local)
    assert "RAY_AUTH_TOKEN" not in os.environ
    spares.close_all()
    assert not [child for child in psutil.Process().children() if is_alive(child)]


def assert_a_client_without_the_token_is_refused(processes):
    (server,) = (each for each in processes if each.name() == "gcs_server")
    port = next(each.laddr.port for each in server.net_connections() if each.status == "LISTEN")
    stranger = Command(
        "run", "tap_10_3_1", "--address", f"127.0.0.1:{port}", "--connect-timeout", 5,
        env=os.environ | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0" * 64},
    )  # fmt: skip
    assert stranger.finish() == 1
    assert "token" in stranger.err
    assert "Traceback" not in stranger.err


def assert_rays_folder_is_closed_to_other_users(processes):
    (raylet,) = (each for each in processes if each.name() == "raylet")
    (option,) = (word for word in raylet.cmdline() if word.startswith("--temp_dir="))
    around = Path(option.partition("=")[2]).parent
    assert around.name.startswith("isl")
    assert around.stat().st_mode & 0o777 == 0o700


def test_it_is_private_and_a_signal_shows_what_is_finished_and_ends_it(tmp_path):
    outward = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    command = Command(
        "run",
        "tap_15_5_1",
        "--runs",
        10**5,
        "--workers",
        1,
        "--json",
        "--out",
        tmp_path,
        env=outward,
    )
    try:
        command.wait_for_records(tmp_path, "run")
        processes = command.descendants()
        sockets = [each for process in processes for each in process.net_connections()]
        assert sockets
        assert all(each.laddr.ip.endswith(("127.0.0.1", "::1")) for each in sockets)
        assert not any("dashboard.py" in " ".join(process.cmdline()) for process in processes)
        assert_rays_folder_is_closed_to_other_users(processes)
        assert_a_client_without_the_token_is_refused(processes)
    finally:
        command.process.send_signal(signal.SIGINT)
    assert command.finish() == 130
    (message,) = (line for line in command.err.splitlines() if " runs, after " not in line)
    assert message.startswith("Interrupted")
    assert len(json.loads(command.out)["instances"][0]["runs"]) == len(
        islands.write_report(tmp_path).instances[0].runs
    )
    wait_until(lambda: not any(map(is_alive, processes)))


LONG = {
    "runs": 3,
    "islands": 4,
    "interval": 500,
    "generations": 22_000,
    "stall": 22_000,
    "cache": 500,
}
LONG_FLAGS = [text for name, value in LONG.items() for text in (f"--{name}", value)]


@pytest.fixture(scope="module")
def undisturbed():
    return oracle.essence(islands.run("tap_30_10_1", backend="local", **LONG))


def test_a_killed_actors_work_goes_on_elsewhere(undisturbed, tmp_path):
    command = Command(
        "run",
        "tap_30_10_1",
        *LONG_FLAGS,
        "--checkpoint",
        0.1,
        "--workers",
        2,
        "--json",
        "--history",
        "--out",
        tmp_path,
    )
    command.wait_for_records(tmp_path, "checkpoint")
    actors_among(command.descendants())[0].kill()
    assert oracle.essence(command.document()) == undisturbed
    assert "died" in command.err


def test_a_coordinator_killed_at_several_moments_resumes_to_the_same_runs(undisturbed, tmp_path):
    first = ["run", "tap_30_10_1", *LONG_FLAGS, "--out", tmp_path]
    for arguments, kind in (
        (first, "job"),
        (["resume", tmp_path], "checkpoint"),
        (["resume", tmp_path], "run"),
    ):
        command = Command(*arguments, "--checkpoint", 0.1, "--workers", 2)
        command.wait_for_records(tmp_path, kind)
        processes = command.descendants()
        command.process.kill()
        assert command.finish() == -signal.SIGKILL
        wait_until(lambda processes=processes: not any(map(is_alive, processes)))
    last = Command("resume", tmp_path, "--backend", "local", "--json", "--history")
    assert oracle.essence(last.document()) == undisturbed


def test_work_that_kills_every_worker_is_given_up_and_the_rest_completes():
    code = """
import os, islands
def fatal(costs, count, rng):
    return os._exit(1) if costs[0] > 1e6 else range(count)
problems = [islands.from_arrays([[1e7]]), "tap_10_3_1"]
result = islands.run(problems, runs=1, islands=2, emigrants=fatal, workers=1)
print(len(result.failures), result.instances[1].summary.best)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.stdout == "1 -723\n"
    assert "the result lacks runs: 1 failed" in done.stderr.splitlines()[0]
    assert done.stderr.count("Warning") == 1


def test_the_caller_survives_the_nodes_death_and_the_next_call_works():
    node = []

    def kill_raylet(progress):
        if not node:
            node.extend(psutil.Process().children(recursive=True))
            (raylet,) = (each for each in node if is_alive(each) and each.name() == "raylet")
            assert raylet.rlimit(psutil.RLIMIT_NOFILE)[0] > 256
            raylet.kill()

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        with pytest.raises(islands.IslandsError, match="lost the private Ray"):
            islands.run("tap_15_5_1", runs=10**5, workers=1, progress=kill_raylet)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    wait_until(lambda: not any(map(is_alive, node)))
    assert islands.run("tap_10_3_1", runs=1, workers=1).instances[0].summary.best == -723
