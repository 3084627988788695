"""The files of `instances/` that an installed copy has too."""

from pathlib import Path

from islands.formats.text.files import read_bytes, refuse_existing, write_file


def bundled(name: str) -> Path:
    installed = Path(__file__).with_name("bundled_files") / name
    return installed if installed.exists() else Path(__file__).parents[2] / "instances" / name


def write_example(kind: str, folder: Path, *, overwrite: bool) -> None:
    if not overwrite:
        refuse_existing(folder)
    for table in sorted(bundled(kind).glob("*.csv")):
        write_file(folder / table.name, read_bytes(table))
