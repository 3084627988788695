"""Reading a stored job, while it runs or afterwards."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import Literal

from islands.api.jobs import Folder
from islands.api.output_files import OutputFiles
from islands.experiment.storage.ownership import is_being_written
from islands.experiment.storage.store import Store
from islands.options.checks import check_choice
from islands.report.experiment import Experiment
from islands.report.exports import FIGURE_FORMATS, page_of, result_of
from islands.report.solution import Solution
from islands.report.status import Status, status_of


def write_report(
    folder: Folder,
    *,
    page: Folder | Literal[False] | None = None,
    figures: Folder | None = None,
    format: str = "pdf",
    force: bool = False,
) -> Experiment | Solution:
    """Read a stored job, finished or not, and write its page, by default to `report.html` in it.

    `page=False` writes none. `figures` names a folder for each plot as a file of its own, whose
    `format` is "pdf", "svg" or "png". Only with `force` is a file replaced that this job did not
    write.
    """
    check_choice("format", format, FIGURE_FORMATS)
    folder = Path(folder)
    with contextlib.closing(Store.open(folder, writing=False)) as store:
        job = store.read_job()
        results = store.read_results(job, details=True)
    own_page = folder / "report.html"
    target = None if page is False else Path(page or own_page)
    outputs = OutputFiles({"page": None if target == own_page else target}, folder, force)
    result = result_of(job, results)
    files: dict[Path, str | bytes] = {}
    if figures is not None:
        from islands.report.figures import figure_files

        for name, content in figure_files(result, format).items():
            outputs.check(Path(figures, name))
            files[Path(figures, name)] = content
    if target:
        files[target] = page_of(job, results, folder.resolve().name)
    for path in files:
        outputs.write(path, files[path])
    return result


def status(folder: Folder) -> Status:
    with contextlib.closing(Store.open(Path(folder), writing=False)) as store:
        is_running = is_being_written(store.folder)
        job = store.read_job()
        results = store.read_results(job, details=False)
        return status_of(job, results, Counter(store.database.items_of("checkpoint")), is_running)
