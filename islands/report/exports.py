"""A job's results as CSV, JSON and HTML files. All can be made again from its store."""

import json
import mimetypes
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from islands.errors import InputError
from islands.experiment.job import Job, JobResults
from islands.formats.assignments import assignment_text, moves_text
from islands.formats.tables.sheets import csv_text
from islands.formats.text.files import write_file
from islands.report.experiment import Experiment, experiment_of
from islands.report.plan_page import plan_page
from islands.report.solution import Solution, solution_of


def export(folder: Path, result: Experiment | Solution) -> None:
    write_file(folder / "results.json", json.dumps(result.to_dict()) + "\n")
    if isinstance(result, Experiment):
        write_file(folder / "runs.csv", csv_text(_csv_rows(result.rows())))
        write_file(folder / "summary.csv", csv_text(_csv_rows(result.summary_rows())))
    elif result.assignment is not None:
        plan = folder / "assignment.csv"
        write_file(plan, assignment_text(result.problem, result.assignment, plan))
        if result.moved is not None:
            write_file(
                folder / "moves.csv", moves_text(result.problem, result.moved, result.started or ())
            )


def result_of(job: Job, results: JobResults) -> Experiment | Solution:
    return solution_of(job, results) if job.kind == "solve" else experiment_of(job, results)


def check_page_name(path: Path | None) -> None:
    """Refuse a name whose ending promises another kind of file."""
    kind = path and mimetypes.MimeTypes().guess_type(path.name)[0]
    if kind and "html" not in kind:
        raise InputError(f"{path}: a page is HTML; end its name in .html")


def page_of(job: Job, results: JobResults, title: str) -> str:
    """Return a job's results as an HTML page."""
    experiment = experiment_of(job, results)
    if job.kind == "solve":
        return plan_page(solution_of(job, results), experiment)
    # Matplotlib is slow to load, and only this page needs it.
    from islands.report.experiment_page import experiment_page

    return experiment_page(experiment, title)


def _csv_rows(rows: list[dict[str, Any]]) -> Iterator[list[Any]]:
    yield list(rows[0]) if rows else []
    for row in rows:
        yield [
            " ".join(map(str, cell)) if isinstance(cell, list) else cell for cell in row.values()
        ]
