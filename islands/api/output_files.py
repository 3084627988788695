"""The files that a command writes for its user. Unless forced, none replaces another's work."""

import contextlib
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from islands.errors import InputError
from islands.experiment.storage.store import DATABASE, EXPORTS, WRITTEN
from islands.formats.text.files import read_bytes, refuse_existing, write_file
from islands.options.declaration import FilePath
from islands.report.exports import check_page_name

# The option whose file may be one of a result folder's own, since it has the same content.
_EXPORT_OF = {"csv": "assignment.csv", "moves": "moves.csv", "page": "report.html"}


class OutputFiles:
    """A result folder lists a digest of each file that its job wrote, which that job may replace.

    Args:
        paths: The file that each option names, if it was given.
        folder: The result folder, if there is one.
        force: Whether to replace any other file too.
    """

    def __init__(
        self, paths: Mapping[str, FilePath | None], folder: Path | None, force: bool
    ) -> None:
        self.paths = {option: Path(path) for option, path in paths.items() if path is not None}
        self._folder = folder
        self._force = force
        check_page_name(self.paths.get("page"))
        option_of: dict[str, str] = {}
        for option, path in self.paths.items():
            other = option_of.setdefault(os.path.realpath(path), option)
            if other != option and not path.is_char_device():
                raise InputError(f"{path}: is named by --{other} and by --{option}; give two files")
            self._check_place(option, path)
            self.check(path)

    def check(self, path: Path) -> None:
        if not self._force and not self._was_written(path):
            refuse_existing(path)

    def write(self, path: Path, content: str | bytes) -> None:
        data = content.encode() if isinstance(content, str) else content
        # Listed first, so that a job that is killed here knows the file. A folder that can only be
        # read lists nothing.
        if self._folder:
            with contextlib.suppress(OSError), (self._folder / WRITTEN).open("a") as digests:
                digests.write(_digest(data) + "\n")
        write_file(path, data)

    def _check_place(self, option: str, path: Path) -> None:
        target = Path(os.path.realpath(path))
        folder = self._folder and Path(os.path.realpath(self._folder))
        is_export = target.parent == folder and target.name in (*EXPORTS, WRITTEN)
        if target.name.startswith(DATABASE) or (
            is_export and target.name != _EXPORT_OF.get(option)
        ):
            raise InputError(f"{path}: is a file of stored results; choose another for --{option}")
        if target.is_dir() or target == folder:
            raise InputError(f"{path}: is a folder; give a file for --{option}")

    def _was_written(self, path: Path) -> bool:
        if self._folder is None or not (self._folder / DATABASE).exists() or not path.is_file():
            return False
        try:
            return _digest(read_bytes(path)) in (self._folder / WRITTEN).read_text().split()
        except (OSError, InputError):
            return False


def optional_path(path: FilePath | None) -> Path | None:
    return None if path is None else Path(path)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
