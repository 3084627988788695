"""Reading a stored job, while it runs or afterwards."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import Unpack

from islands.api.output_files import OutputFiles
from islands.experiment.job import Job, JobResults
from islands.experiment.storage.ownership import is_being_written
from islands.experiment.storage.store import Store
from islands.options.checks import check_names
from islands.options.declaration import FilePath, completed, declared
from islands.options.job import ReportOptions
from islands.options.signatures import describing
from islands.report.experiment import Experiment
from islands.report.exports import page_of, result_of
from islands.report.solution import Solution
from islands.report.status import Status, status_of


def results(folder: FilePath) -> Experiment | Solution:
    """Return what a job has stored, finished or not. This runs and writes nothing, and needs none
    of the job's functions."""
    return result_of(*_read(Path(folder)))


def _read(folder: Path) -> tuple[Job, JobResults]:
    with contextlib.closing(Store.open(folder, writing=False)) as store:
        job = store.read_job()
        return job, store.read_results(job, details=True)


@describing(ReportOptions)
def write_report(folder: FilePath, **given: Unpack[ReportOptions]) -> Experiment | Solution:
    """Read a stored job, finished or not, and write its page. `page=False` writes none.

    Only with `force` is a file replaced that this job did not write.
    """
    check_names(given, declared(ReportOptions), "option")
    options = completed(ReportOptions, given)
    page = options["page"]
    figures = options["figures"]
    folder = Path(folder)
    job, stored = _read(folder)
    own_page = folder / "report.html"
    target = None if page is False else Path(page or own_page)
    outputs = OutputFiles(
        {"page": None if target == own_page else target}, folder, options["force"]
    )
    result = result_of(job, stored)
    files: dict[Path, str | bytes] = {}
    if figures is not None:
        from islands.report.figures import figure_files

        for name, content in figure_files(result, options["format"]).items():
            outputs.check(Path(figures, name))
            files[Path(figures, name)] = content
    if target:
        files[target] = page_of(job, stored, folder.resolve().name)
    for path, data in files.items():
        outputs.write(path, data)
    return result


def status(folder: FilePath) -> Status:
    with contextlib.closing(Store.open(Path(folder), writing=False)) as store:
        is_running = is_being_written(store.folder)
        job = store.read_job()
        stored = store.read_results(job, details=False)
        return status_of(job, stored, Counter(store.database.items_of("checkpoint")), is_running)
