"""Jobs on a Ray cluster that someone else started: real nodes, on loopback."""

import contextlib
import json
import lzma
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import jsonschema
import oracle
import psutil
import pytest
import ray
import yaml
from processes import Command, actors_among, is_alive, tls_variables, wait_until

import islands
from islands.backends import actor_calls, ray_backend
from islands.backends.actor_pool import cause_of
from islands.backends.base import Demand
from islands.backends.driver_process import private_settings
from islands.backends.options import BackendOptions, can_be_private
from islands.host.processes import kill_descendants

pytestmark = pytest.mark.slow

JOB = {"runs": 1, "islands": 6, "interval": 50, "delay": 2, "generations": 50_000, "stall": 50_000}
FLAGS = [text for name, value in JOB.items() for text in (f"--{name}", value)]


NODE = """
import sys, time
from islands.backends.private_node import start_node
print(start_node({folder!r}, **{options!r}).gcs_address, flush=True)
time.sleep(600)
"""


class Cluster:
    """A head with no CPU of its own, and the nodes that a test adds."""

    def __init__(self, folder):
        self.folder, self.nodes = folder, []
        quick = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}
        self.head, self.address = self.start(head=True, num_cpus=0, _system_config=quick)

    def start(self, **options):
        code = NODE.format(folder=self.folder, options=options)
        node = psutil.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)
        with node.stdout:
            return node, node.stdout.readline().strip()

    def add_node(self):
        labels = {"turn": str(len(self.nodes))}
        options = {"num_cpus": 1, "gcs_address": self.address, "labels": labels}
        self.nodes.append(self.start(head=False, **options)[0])
        return self.nodes[-1]

    def remove_node(self):
        """A raylet that is asked to end tells the head; a killed one seems alive for seconds."""
        node = self.nodes.pop()
        (raylet,) = (each for each in node.children() if each.name() == "raylet")
        raylet.terminate()
        wait_until(lambda: not is_alive(raylet))
        kill_node(node)

    def actors(self, node):
        return actors_among(node.children(recursive=True))


def kill_node(node):
    kill_descendants(node)
    node.kill()
    node.wait()


def has_mapped(actors, name):
    return any(name in each.path for actor in actors for each in actor.memory_maps())


def output_of(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def shared_cluster():
    with (
        tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder,
        mock.patch.dict(os.environ, private_settings()),
    ):
        cluster = Cluster(folder)
        yield cluster
        for node in (*cluster.nodes, cluster.head):
            kill_node(node)


@pytest.fixture
def cluster(shared_cluster):
    if not shared_cluster.nodes:
        shared_cluster.add_node()
    return shared_cluster


def test_a_cluster_that_offers_no_cpu_ends_in_a_message(shared_cluster):
    while shared_cluster.nodes:
        kill_node(shared_cluster.nodes.pop())
    command = Command("run", "--address", shared_cluster.address, "--connect-timeout", 4)
    assert command.finish() == 1
    assert "error: the Ray cluster has offered no CPU for 4 s" in command.err


def test_an_unreachable_address_ends_in_a_message(cli):
    with contextlib.closing(socket.socket()) as unused:
        unused.bind(("127.0.0.1", 0))
        outcome = cli("run", "--address", f"127.0.0.1:{unused.getsockname()[1]}")
    assert outcome.status == 1
    assert "cannot reach a Ray cluster" in outcome.err


def test_a_node_joins_and_is_removed_in_the_midst_of_migration(cluster, tmp_path):
    command = Command(
        "run", "tap_30_10_1", *FLAGS, "--address", cluster.address, "--checkpoint", 0.1,
        "--json", "--history", "--out", tmp_path, "--workers", 2,
    )  # fmt: skip
    command.wait_for_records(tmp_path, "checkpoint")
    # Held still, so that the job cannot end while the node starts.
    (first,) = cluster.actors(cluster.nodes[0])
    first.suspend()
    newcomer = cluster.add_node()
    wait_until(lambda: has_mapped(cluster.actors(newcomer), "llvmlite"))
    time.sleep(1)
    first.resume()
    wait_until(lambda: has_mapped(cluster.actors(newcomer), "/dev/shm/islands-"))
    kill_node(cluster.nodes.pop())
    document = command.document()
    assert "died" in command.err
    assert oracle.essence(document) == oracle.essence(
        islands.run("tap_30_10_1", backend="local", **JOB)
    )
    wait_until(lambda: not cluster.actors(cluster.nodes[0]))


def test_two_nodes_give_the_runs_that_one_thread_does(cluster, capsys):
    def talking(plans):
        print("costing", len(plans))
        return plans.sum(axis=1)

    def same_on_both(instance, evaluators=1, **job):
        where = {"address": cluster.address, "workers": 2, "evaluators": evaluators}
        on_ray = oracle.essence(islands.run(instance, runs=1, **where, **job))
        printed = capsys.readouterr().err
        alone = oracle.essence(islands.run(instance, runs=1, backend="local", workers=1, **job))
        for ((run,),) in (on_ray, alone):
            run.pop("busy", None)  # a share of time
        assert on_ray == alone
        return printed, capsys.readouterr().out

    def plans_in(printed):
        return sum(map(int, re.findall(r"costing (\d+)", printed)))

    cluster.add_node()
    try:
        regions = {"algorithm": "memetic", "cooperation": "regions", "sweeps": 30}
        same_on_both("calls_200_24_1", islands=4, generations=6, **regions)
        on_ray, alone = same_on_both("tap_20_5_1", objective=talking, evaluators=2, generations=3)
    finally:
        cluster.remove_node()
    assert plans_in(on_ray) >= plans_in(alone) - 1 > 150  # the job itself costs the answer again


def test_islands_migrate_between_nodes_under_tls(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ray_backend.logger, "propagate", True)
    job = {"runs": 1, "islands": 2, "interval": 5, "generations": 200}
    with (
        tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder,
        mock.patch.dict(os.environ, private_settings() | tls_variables(tmp_path)),
        contextlib.ExitStack() as cleanup,
    ):
        cluster = Cluster(folder)
        cleanup.callback(kill_node, cluster.head)
        for _ in range(2):
            cleanup.callback(kill_node, cluster.add_node())
        submit = ray_backend.RayBackend.submit
        with mock.patch.object(
            ray_backend.RayBackend, "submit", autospec=True, side_effect=submit
        ) as calls:
            spread = islands.run("tap_20_6_1", address=cluster.address, workers=2, **job)
    alone = islands.run("tap_20_6_1", backend="local", workers=1, **job)
    assert oracle.essence(spread) == oracle.essence(alone)
    assert [call.args[3] for call in calls.call_args_list].count("share_memory") == 2
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_job_waits_for_a_busy_cluster_and_keeps_to_its_actor_options(cluster):
    job = "run", "tap_5_2_1", "--runs", 1, "--address", cluster.address, "--connect-timeout", 3
    with BackendOptions.chosen(address=cluster.address).open("builtins:str") as first:
        first.request_workers(Demand(1))
        second = Command(*job, "--actor-option", 'label_selector={"turn": "0"}')
        elsewhere = Command(*job, "--actor-option", "num_gpus=1")
        assert "Waiting for a free CPU" in second.process.stderr.readline()
        assert elsewhere.finish() == 1
        assert "no place for a worker with {'num_gpus': 1}" in elsewhere.err
        time.sleep(1)
    assert second.finish() == 0
    with pytest.raises(islands.InputError, match=r"Ray refuses the actor options .*cpus"):
        islands.run("tap_5_2_1", address=cluster.address, actor_options={"cpus": 1})


def test_a_users_crossover_makes_the_run_that_it_does_on_threads(cluster):
    def swap_one_gene(mother, father, rng):
        gene = rng.integers(0, len(mother))
        mother[gene], father[gene] = father[gene], mother[gene]

    job = {"cross": swap_one_gene, "islands": 2, "interval": 10, "runs": 1, "generations": 60}
    on_ray = islands.run("tap_15_5_1", address=cluster.address, **job)
    on_threads = islands.run("tap_15_5_1", backend="local", workers=2, **job)
    assert oracle.essence(on_ray) == oracle.essence(on_threads)


def test_a_cost_function_may_use_signals_and_one_that_cannot_travel_is_named(cluster):
    def with_a_timeout(plans):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        return plans.sum(axis=1)

    def locked(plans, lock=threading.Lock()):  # noqa: B008
        return plans.sum(axis=1)

    job = {"runs": 1, "generations": 50, "address": cluster.address}
    result = islands.run(["tap_5_2_1", "tap_6_2_1"], objective=with_a_timeout, **job)
    assert [each.summary.best for each in result.instances] == [0, 0]
    with pytest.raises(islands.InputError, match="locked cannot be sent to Ray's workers"):
        islands.run("tap_5_2_1", objective=locked, **job)


def test_it_works_inside_the_callers_session_and_leaves_it_as_it_was(cluster, tmp_path):
    (tmp_path / "cost.txt").write_text("42")
    code = f"""
import os, ray, islands
ray.init({cluster.address!r}, logging_level="ERROR")
def own(costs, count, rng):
    return rng.choice(len(costs), count, replace=False)
result = islands.run("tap_10_3_1", runs=2, islands=2, emigrants=own)
proof = islands.solve("tap_21_5_1", backend="ray", prove=True)
assert proof.proven and proof.cost == islands.solve("tap_21_5_1", prove=True).cost
print(result.instances[0].summary.best, ray.get(ray.remote(lambda: "still up").remote()))
try:
    islands.run("tap_10_3_1", address="127.0.0.1:9")
except islands.IslandsError as error:
    print(str(error).partition(" at ")[0])
@ray.remote(num_cpus=ray.cluster_resources()["CPU"])
def sweep():
    return islands.run("tap_10_3_1", runs=2, connect_timeout=30).instances[0].summary.best
print(ray.get(sweep.remote()))
os.chdir({str(tmp_path)!r})
def from_a_file(plans):
    return [int(open("cost.txt").read())] * len(plans)
result = islands.run("tap_5_2_1", objective=from_a_file, runs=1, generations=1)
print(int(result.instances[0].summary.best))
"""
    assert output_of(code) == "-723 still up\ncannot reach a Ray cluster\n-723\n42\n"


def test_it_tells_of_a_silent_worker_and_lets_idle_ones_go(cluster, monkeypatch, caplog):
    monkeypatch.setattr(actor_calls, "_SILENT_SECONDS", 0.2)
    monkeypatch.setattr(ray_backend.logger, "propagate", True)
    with BackendOptions.chosen(address=cluster.address).open("builtins:str") as backend:
        backend.request_workers(Demand(5))
        (worker,), (process,) = backend.workers, cluster.actors(cluster.nodes[0])
        process.suspend()
        backend.submit(worker, None, "upper")
        wait_until(lambda: not backend.wait(0.1) and "is silent" in caplog.text)
        process.resume()
        wait_until(lambda: backend.wait(0.1))
        backend.request_workers(Demand(1), idle=[worker])
        assert list(backend.workers) == [worker]
        backend.request_workers(Demand(0), idle=[worker])
        wait_until(lambda: not cluster.actors(cluster.nodes[0]))


def test_a_death_for_lack_of_memory_is_named():
    assert "ran out of memory" in cause_of(ray.exceptions.OutOfMemoryError("a long\nreport"))


def copy_of_the_package(folder):
    package = Path(islands.__file__).parent
    (folder / "instances").symlink_to(package.parent / "instances")
    return shutil.copytree(package, folder / "islands")


def run_from_a_changed_copy(cluster, folder, old, new):
    """The coordinator imports from `folder`, which the nodes know nothing of."""
    other = copy_of_the_package(folder)
    collection = other / "runner" / "collection.py"
    collection.write_text(collection.read_text().replace(old, new))
    return run_from(folder, cluster)


def run_from(folder, cluster):
    code = f"""
import sys
sys.path.insert(0, {str(folder)!r})
import islands.api, islands.runner.collection
del sys.path[0]
try:
    result = islands.run("tap_5_2_1", runs=1, address={cluster.address!r})
    print(result.instances[0].runs[0].nodes)
except islands.IslandsError as error:
    print(error)
"""
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120)


def test_nodes_run_the_coordinators_version_of_the_package(cluster, tmp_path):
    printed = run_from_a_changed_copy(cluster, tmp_path, "nodes=nodes", "nodes=['the other']")
    assert printed == "['the other']\n"


def test_a_node_that_lacks_a_dependency_says_which(cluster, tmp_path):
    (tmp_path / "rare.py").touch()
    printed = run_from_a_changed_copy(cluster, tmp_path, "import numpy", "import rare, numpy")
    assert "cannot run islands (ModuleNotFoundError: No module named 'rare')" in printed


def test_a_function_without_a_file_travels_with_its_modules(cluster, tmp_path):
    (tmp_path / "helper.py").write_text(
        "def shuffled(rows, rng): return rng.permuted(rows, axis=0)"
    )
    code = f"""
import sys, islands
sys.path.insert(0, {str(tmp_path)!r})
import helper
del sys.path[0]
def evolve(problem, rows, costs, rng):
    return helper.shuffled(rows, rng)
print(islands.run("tap_5_2_1", algorithm=evolve, runs=1, address={cluster.address!r}).complete)
"""
    assert output_of(code) == "True\n"


def test_a_token_is_used_without_a_mode_and_a_wrong_mode_is_named(cluster, monkeypatch):
    job = {"runs": 1, "address": cluster.address}
    monkeypatch.delenv("RAY_AUTH_MODE")
    assert islands.run("tap_5_2_1", **job).complete
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    if can_be_private():
        with pytest.raises(islands.IslandsError, match="RAY_AUTH_MODE must be the cluster's"):
            islands.run("tap_5_2_1", connect_timeout=3, **job)


def test_the_driver_imports_its_callers_package_and_its_error_is_shown(cluster, tmp_path):
    other = copy_of_the_package(tmp_path)
    driver = other / "backends" / "driver.py"
    driver.write_text(driver.read_text() + "\ndef main(*_): raise OSError('in the copy')\n")
    assert "ended early: OSError: in the copy" in run_from(tmp_path, cluster)


def test_the_ray_job_fits_kuberays_schema(instances, data):
    job = yaml.safe_load((instances.parent / "deploy" / "rayjob.yaml").read_text())
    packed = (data / "kuberay" / "ray.io_rayjobs.yaml.xz").read_bytes()
    definition = yaml.load(lzma.decompress(packed), yaml.CSafeLoader)
    (version,) = (each for each in definition["spec"]["versions"] if each["name"] == "v1")

    def closed(schema):
        """Kubernetes drops an unknown key in silence, so a misspelt one must fail here."""
        if isinstance(schema, dict):
            schema = {key: closed(value) for key, value in schema.items()}
            if schema.get("type") == "object" and "properties" in schema:
                schema["additionalProperties"] = False
        return schema

    jsonschema.validate(job, closed(version["schema"]["openAPIV3Schema"]))
    assert job["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}


@pytest.mark.parametrize("name", ["cluster.yaml", "deploy/cluster-aws.yaml"])
def test_launcher_files_fit_rays_schema_and_keep_the_token_on(name, instances):
    config = yaml.safe_load((instances.parent / name).read_text())
    schema = json.loads((Path(ray.__file__).parent / "autoscaler" / "ray-schema.json").read_text())
    if "auth_mode" not in schema["properties"]:
        pytest.skip("this Ray's launcher has no tokens")
    jsonschema.validate(config, schema)
    assert config["auth_mode"] == "token"
    assert "--include-dashboard=false" in config["head_start_ray_commands"][-1]
