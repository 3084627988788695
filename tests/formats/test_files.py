"""Bytes become text in one way, and writing a file harms nothing around it."""

import os
import stat

import pytest

from islands.errors import InputError
from islands.formats.text.files import decoded_text, read_text, refuse_existing, write_file


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    path.chmod(mode)
    write_file(path, "new")
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through_and_counts_as_existing(tmp_path):
    link = tmp_path / "latest.csv"
    link.symlink_to("plan.csv")
    with pytest.raises(InputError, match="already exists"):
        refuse_existing(link)
    for content in ("first", "second"):
        write_file(link, content)
        assert link.is_symlink()
        assert (tmp_path / "plan.csv").read_text() == content


def test_a_pipe_and_standard_output_are_written_to(tmp_path, capfd):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    refuse_existing(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, "plan")
        assert reader.read() == b"plan"
    assert pipe.is_fifo()

    link = tmp_path / "stdout"
    link.symlink_to("/dev/stdout")
    print("before")
    write_file(link, "plan\n")
    print("after")
    assert capfd.readouterr().out == "before\nplan\nafter\n"


def test_line_ends_are_kept_or_unified(tmp_path):
    path = tmp_path / "text"
    path.write_bytes("a\rb\r\nš".encode("utf-16"))
    assert decoded_text(path, "cp1250") == "a\rb\r\nš"
    assert read_text(path) == "a\nb\nš"


@pytest.mark.parametrize("name", ["cp9999", "hex", "rot13", "undefined", "a\0b", ""])
def test_a_name_that_is_no_text_encoding_is_refused(tmp_path, name):
    path = tmp_path / "text"
    path.write_text("1 2\n")
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, name)
