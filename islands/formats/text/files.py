"""The one place where a file's bytes become text, and text becomes a file."""

import codecs
import contextlib
import gzip
import io
import json
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from islands.errors import InputError, IslandsError, quoted
from islands.host.atomic_write import replacing

MAX_BYTES = 2**30
COMPRESSION_SUFFIXES = (".gz", ".xz")
_CHUNK = 2**24
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_STANDARD_OUTPUT = 1


@contextlib.contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's name in front of the input errors raised inside, which have a line each."""
    try:
        yield
    except InputError as error:
        lines = (f"{place}: {line}" for line in str(error).split("\n"))
        raise InputError("\n".join(lines)) from None


@contextlib.contextmanager
def assuming(layout: str) -> Iterator[None]:
    """Say after an input error which format was assumed, since the file may have another."""
    try:
        yield
    except InputError as error:
        if "; the file was read as " in str(error):
            raise
        raise InputError(f"{error}; the file was read as {layout}") from None


def stem_and_suffix(path: Path) -> tuple[str, str]:
    """Return the name's parts, looking through a compression suffix; the suffix in lower case."""
    if path.suffix.lower() in COMPRESSION_SUFFIXES:
        path = path.with_suffix("")
    return path.stem, path.suffix.lower()


def read_bytes(path: Path) -> bytes:
    too_large = InputError(f"the file is larger than the limit of {MAX_BYTES >> 20:,} MiB")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise too_large
            magic = file.peek(6)
            stream: io.BufferedIOBase = file
            if magic.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=file)
            elif magic.startswith(b"\xfd7zXZ"):
                stream = lzma.LZMAFile(file)  # noqa: SIM115
            chunks = []
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                if len(chunks) * _CHUNK > MAX_BYTES:
                    raise too_large
            return b"".join(chunks)
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"the compressed data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the file's text, with Unix line ends."""
    return with_unix_line_ends(decoded_text(path, encoding))


def with_unix_line_ends(text: str) -> str:
    # A search for one character is many times quicker than one for two.
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def decoded_text(path: Path, encoding: str | None = None) -> str:
    """Return the file's text, with its own line ends. Without an `encoding`, it must be Unicode."""
    text = _decode(read_bytes(path), encoding)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a zero byte, so this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a")


def check_encoding(encoding: str | None) -> None:
    if encoding is None:
        return
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"unknown encoding {quoted(encoding)}; give a name such as utf-8, cp1252 or cp1250"
        ) from None


def _decode(data: bytes, encoding: str | None) -> str:
    check_encoding(encoding)
    # A byte-order mark says the file's own encoding, as in a plan that we wrote.
    if encoding is None or data.startswith(_BYTE_ORDER_MARKS):
        encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; save the file as UTF-8, or give its code "
            "page, such as --encoding cp1252 (Western European) or cp1250 (Central European)"
        ) from None


def write_file(path: Path, content: str | bytes) -> None:
    """Write whole or not at all, compressed if the name says so.

    A file that is replaced keeps its mode, and a symbolic link is followed.
    """
    data = content.encode() if isinstance(content, str) else content
    if path.suffix.lower() in COMPRESSION_SUFFIXES:
        data = gzip.compress(data, 6) if path.suffix.lower() == ".gz" else lzma.compress(data)
    try:
        if _is_standard_output(path):
            # Opened anew, a file that the shell has redirected to would be written over.
            sys.stdout.flush()
            with open(_STANDARD_OUTPUT, "wb", closefd=False) as stream:
                stream.write(data)
        elif _is_device_or_pipe(path):
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise IslandsError(f"{path}: cannot write the file: {error.strerror}") from None


def remove_file(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise IslandsError(f"{path}: cannot remove the file: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    old = path.stat() if os.path.lexists(path) else None
    mode = 0o666 if old is None else 0o600
    with replacing(path, mode) as draft:
        draft.write_bytes(data)
        if old is not None:
            with contextlib.suppress(PermissionError):  # only its members may choose a group
                os.chown(draft, -1, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))


def _is_standard_output(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    except OSError:
        return False


def _is_device_or_pipe(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def refuse_existing(path: Path) -> None:
    """Refuse a path where writing would lose something. A link to nothing counts as existing."""
    if not os.path.lexists(path) or _is_device_or_pipe(path) or _is_standard_output(path):
        return
    if not path.is_dir() or any(path.iterdir()):
        raise InputError(f"{path}: already exists; choose another name, or give --force")
