import random
import socket
import time
from contextlib import closing, suppress

import numba
import numpy as np
import oracle
import pytest
from processes import tls_variables, wait_until

import islands
from islands.archipelago.barrier import fence
from islands.archipelago.exchange import Feed
from islands.archipelago.topology import edges_of
from islands.backends import shared_memory
from islands.backends.links import Link, Receiver
from islands.backends.shared_memory import LinkError, mapped, new_file, write_in_order
from islands.runner.placement import in_order_of_shards, nearby_workers
from islands.runner.worker import Worker

JOB = {"runs": 1, "islands": 2, "interval": 2, "generations": 600, "backend": "local"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "_FOLDERS", [tmp_path / "missing", tmp_path])
    return tmp_path


def test_members_see_each_others_writes_and_leave_no_file(folder):
    with new_file(16) as file:
        assert next(folder.iterdir()).stat().st_mode & 0o077 == 0
        first, second = mapped(file.name), mapped(file.name)
    first[3] = 7
    assert bytes(second) == bytes([0, 0, 0, 7] + [0] * 12)
    assert not list(folder.iterdir())


def test_a_link_needs_its_key_and_tells_when_the_other_end_is_gone():
    with new_file(2) as file:
        receiver = Receiver("127.0.0.1", memory := mapped(file.name), fence)
    address = receiver.server.address
    for key in ("callers_key", "servers_key"):
        with pytest.raises(LinkError, match="not this job's"):
            Link(address._replace(**{key: bytes(32)}))
    link = Link(address)
    receiver.server.stop_listening()
    with pytest.raises(LinkError, match=r"cannot reach 127\.0\.0\.1, port 19"):
        Link(address)
    link.send([(0, b"ab"), (0, b"c")])
    wait_until(lambda: bytes(memory) == b"cb")
    link.check()
    receiver.close()
    with pytest.raises(LinkError):
        wait_until(link.check)
    link.close()


@pytest.fixture
def memory():
    with new_file(2) as file:
        return mapped(file.name)


@pytest.mark.parametrize("write", [(2, b"x"), (1, b"xy"), (2**63, b"x")])
def test_a_write_outside_the_memory_ends_the_link(write, memory):
    with closing(Receiver("127.0.0.1", memory, fence)) as receiver:
        link = Link(receiver.server.address)
        link.send([(0, b"ab"), write, (0, b"cd")])
        with closing(link), pytest.raises(LinkError):
            wait_until(link.check)
    assert bytes(memory) == b"ab"


def test_a_key_may_arrive_in_pieces(memory):
    with closing(Receiver("127.0.0.1", memory, fence)) as receiver:
        address = receiver.server.address
        with socket.create_connection(address[:2]) as caller:
            caller.sendall(address.callers_key[:5])
            time.sleep(0.05)
            caller.sendall(address.callers_key[5:])
            assert caller.recv(32, socket.MSG_WAITALL) == address.servers_key


def test_under_tls_a_link_needs_the_clusters_certificate(memory, tmp_path_factory, monkeypatch):
    ours, foreign = (tls_variables(tmp_path_factory.mktemp("tls")) for _ in range(2))
    for name, value in ours.items():
        monkeypatch.setenv(name, value)
    with closing(Receiver("127.0.0.1", memory, fence)) as receiver:
        address = receiver.server.address
        with closing(Link(address)) as link:
            link.send([(0, b"ab")])
            wait_until(lambda: bytes(memory) == b"ab")
            link.check()
        with socket.create_connection(address[:2]) as in_clear, suppress(ConnectionError):
            in_clear.sendall(address.callers_key)
            assert in_clear.recv(32) != address.servers_key
        monkeypatch.setenv("RAY_TLS_CA_CERT", foreign["RAY_TLS_CA_CERT"])
        with pytest.raises(LinkError, match="certificate"):
            Link(address)


def test_the_fence_is_the_processors_own():
    compiled = numba.njit(fence.py_func)
    compiled()
    assert "fence acq_rel" in compiled.inspect_llvm(())


def test_a_feed_gives_each_entry_once_and_none_that_was_overwritten():
    feed, seen = Feed(0, (2, 3, 1), 10), {1: 0}
    with new_file(feed.end) as file:
        feed.lay_over(memory := mapped(file.name))
    entries = [(1, 10 * n, bytes([n] * 8)) for n in range(1, 8)]
    for added, expected in ((entries[:2], entries[:2]), ([], []), (entries[2:], entries[4:])):
        write_in_order(memory, feed.writes(added), fence)
        assert feed.news(seen) == expected


@pytest.mark.parametrize("more", [{}, {"target": -(10**9)}, {"evaluations": 10**9}, {"delay": 4}])
def test_no_migration_takes_a_call_from_the_coordinator(more, folder, monkeypatch):
    steps, step = [], Worker.step_shard
    alone = islands.run("tap_20_6_1", workers=1, **JOB, **more)
    monkeypatch.setattr(Worker, "step_shard", lambda *given: steps.append(1) or step(*given))
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda workers: 60)
    spread = islands.run("tap_20_6_1", workers=2, checkpoint=60, **JOB, **more)
    assert oracle.essence(spread) == oracle.essence(alone)
    assert len(steps) == 2
    assert not list(folder.iterdir())


def test_workers_without_common_memory_give_the_same_run(folder, monkeypatch, caplog):
    monkeypatch.setattr("islands.runner.coordinator.logger.propagate", True)
    monkeypatch.setattr(shared_memory, "_FOLDERS", [folder / "missing"])
    spread, alone = (islands.run("tap_20_6_1", workers=count, **JOB) for count in (2, 1))
    assert oracle.essence(spread) == oracle.essence(alone)
    assert "each run keeps to one worker" in caplog.text


def test_a_run_takes_the_smallest_host_that_it_fits_or_else_the_largest():
    idle = dict(enumerate("abcabcabbb"))
    hosts = {w: "".join(idle[n] for n in nearby_workers(idle, w, True)) for w in (2, 3, 4, 7)}
    assert hosts == {2: "cc", 3: "aaa", 4: "bbbb", 7: "bbbbbcc"}
    assert len(nearby_workers(idle, 7, False)) == 5


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_is_cut_once_for_each_host_however_it_is_numbered(seed):
    order = random.Random(seed).sample(range(16), 16)
    edges = np.array(order)[edges_of("ring", 16, 0, 0)]
    host_of = dict(enumerate("ddddaaaaaacccbbb"))
    workers = in_order_of_shards(range(16), host_of, 16, edges)
    assert sorted(workers) == list(range(16))
    assert sum(host_of[workers[a]] != host_of[workers[b]] for a, b in edges) == 4
