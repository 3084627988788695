"""Reading a stored job, while it runs or afterwards."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import Literal

from islands.api.jobs import Folder
from islands.checks import check_choice
from islands.experiment.storage.ownership import is_being_written
from islands.experiment.storage.store import Store
from islands.report.experiment import Experiment
from islands.report.exports import FIGURE_FORMATS, check_page_name, result_of, write_page
from islands.report.solution import Solution
from islands.report.status import Status, status_of


def write_report(
    folder: Folder,
    *,
    page: Folder | Literal[False] | None = None,
    figures: Folder | None = None,
    format: str = "pdf",
) -> Experiment | Solution:
    """Read a stored job, finished or not, and write its page, by default to `report.html` in it.

    `page=False` writes none. `figures` names a folder for each plot as a file of its own, whose
    `format` is "pdf", "svg" or "png".
    """
    check_choice("format", format, FIGURE_FORMATS)
    target = None if page is False else Path(page or Path(folder, "report.html"))
    check_page_name(target)
    with contextlib.closing(Store.open(Path(folder), writing=False)) as store:
        job = store.read_job()
        results = store.read_results(job, details=True)
    title = store.folder.resolve().name
    result = write_page(target, job, results, title) if target else result_of(job, results)
    if figures is not None:
        from islands.report.figures import write_figures

        write_figures(Path(figures), result, format)
    return result


def status(folder: Folder) -> Status:
    with contextlib.closing(Store.open(Path(folder), writing=False)) as store:
        is_running, job = is_being_written(store.folder), store.read_job()
        results = store.read_results(job, details=False)
        return status_of(job, results, Counter(store.database.items_of("checkpoint")), is_running)
