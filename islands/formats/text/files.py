"""The one place where a file's bytes become text, and text becomes a file."""

import codecs
import contextlib
import gzip
import json
import lzma
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from islands.errors import InputError, IslandsError, quoted

MAX_BYTES = 2**30
COMPRESSION_SUFFIXES = (".gz", ".xz")
_CHUNK = 2**24
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@contextlib.contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's name in front of the input errors raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextlib.contextmanager
def assuming(layout: str) -> Iterator[None]:
    """Say after an input error which format was assumed, since the file may have another."""
    try:
        yield
    except InputError as error:
        said = "; the file was read as " in str(error)
        raise InputError(str(error) + f"; the file was read as {layout}" * (not said)) from None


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
            stream = (
                gzip.open(file)  # noqa: SIM115
                if magic.startswith(b"\x1f\x8b")
                else lzma.open(file)  # noqa: SIM115
                if magic.startswith(b"\xfd7zXZ")
                else file
            )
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
    """Return the file's text, with Unix line ends. `encoding` is for files that are not Unicode."""
    text = _decode(read_bytes(path), encoding)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a zero byte, so this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes, encoding: str | None) -> str:
    # A byte-order mark says the file's own encoding, as in a plan that we wrote.
    if encoding is None or data.startswith(_BYTE_ORDER_MARKS):
        encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {quoted(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; save the file as UTF-8, or give its code "
            "page, such as --encoding cp1252 (Western European) or cp1250 (Central European)"
        ) from None


def write_file(path: Path, content: str | bytes) -> None:
    """Write whole or not at all, compressed if the name says so."""
    data = content.encode() if isinstance(content, str) else content
    if path.suffix.lower() in COMPRESSION_SUFFIXES:
        data = gzip.compress(data, 6) if path.suffix.lower() == ".gz" else lzma.compress(data)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise IslandsError(f"{path}: cannot write the file: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def refuse_existing(path: Path) -> None:
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path}: already exists; choose another name, or give --force")
