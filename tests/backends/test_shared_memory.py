import os

import oracle
import pytest

import islands
from islands.backends import shared_memory
from islands.backends.shared_memory import SharedMemory
from islands.runner.worker import Worker

pytestmark = pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="no common memory here")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "_FOLDER", tmp_path)
    return tmp_path


def test_members_see_each_others_writes_and_leave_no_file(folder):
    members = [SharedMemory("buffer", 16, member, 2) for member in range(2)]
    assert (folder / "buffer").stat().st_mode & 0o077 == 0
    first, second = (member.claim() for member in members)
    first[3] = 7
    assert bytes(second) == bytes([0, 0, 0, 7] + [0] * 12)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("elsewhere", ["another", "missing/folder"])
def test_nobody_gets_it_unless_all_have_opened_the_same(elsewhere, folder):
    members = [SharedMemory(name, 16, n, 3) for n, name in enumerate(["one", "one", elsewhere])]
    assert [member.claim() for member in members] == [None] * 3
    assert not list(folder.iterdir())


def test_a_shared_buffer_saves_messages_and_changes_no_result(folder, monkeypatch):
    steps, step = [], Worker.step_group
    monkeypatch.setattr(Worker, "step_group", lambda *given: steps.append(1) or step(*given))
    monkeypatch.setattr("islands.runner.coordinator.slice_for", lambda workers: 60)

    def result_and_messages():
        steps.clear()
        job = {"runs": 1, "islands": 2, "interval": 2, "generations": 600, "workers": 2}
        return oracle.essence(islands.run("tap_20_6_1", backend="local", **job)), len(steps)

    shared, few = result_and_messages()
    monkeypatch.setattr(shared_memory, "_FOLDER", folder / "missing")
    carried, many = result_and_messages()
    assert shared == carried
    assert few < many / 10
