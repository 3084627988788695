"""The CSV and JSON files in a result folder. All can be made again from its store."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from islands.formats.assignments import write_assignment
from islands.formats.tables.sheets import csv_text
from islands.formats.text.files import write_file
from islands.report.experiment import Experiment
from islands.report.solution import Solution


def export(folder: Path, result: Experiment | Solution) -> None:
    write_file(folder / "results.json", json.dumps(result.to_dict()) + "\n")
    if isinstance(result, Experiment):
        write_file(folder / "runs.csv", csv_text(_csv_rows(result.rows())))
        write_file(folder / "summary.csv", csv_text(_csv_rows(result.summary_rows())))
    elif result.assignment is not None:
        write_assignment(result.problem, result.assignment, folder / "assignment.csv")


def _csv_rows(rows: list[dict[str, Any]]) -> Iterator[list[Any]]:
    yield list(rows[0]) if rows else []
    for row in rows:
        yield [
            " ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row.values()
        ]
