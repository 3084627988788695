"""What may lie beside an instance's tables without being a rule: plans, prose, ignored tables."""

import re
from pathlib import Path

from islands.errors import quoted
from islands.formats.tables.sheets import Sheet
from islands.formats.text.names import Names
from islands.formats.text.notation import looks_numeric
from islands.problem.doubts import is_ignored

_PLAN_TITLE = re.compile(r"assignment|plan|current", re.IGNORECASE)


def is_ignored_table(name: str, source: object = None) -> bool:
    """A file goes by its whole name too."""
    if isinstance(source, Path) and is_ignored(source.name, f"the file {quoted(source.name)}"):
        return True
    return is_ignored(name, f"the table {quoted(name)}")


def is_plan_or_prose(title: str, sheet: Sheet, tasks: Names, processors: Names) -> bool:
    if len(sheet.rows) and sheet.rows[0].cells[:4] == ["task", "from", "to", "wave"]:
        return True
    return _is_plan(title, sheet, tasks) or _is_prose(sheet, tasks, processors)


def _is_plan(title: str, sheet: Sheet, tasks: Names) -> bool:
    """Pins have a plan's columns. So a plan must place every task, or be called a plan."""
    if not len(sheet.rows) or sheet.rows.widths.max() != 2:
        return False
    texts, which = sheet.rows[1:].coded(0)
    placed = {*texts}
    if len(placed) < len(which):
        return False
    is_complete = sheet.rows[0].cells == ["task", "processor"] and placed >= {*tasks.labels}
    return is_complete or bool(_PLAN_TITLE.search(title))


def _is_prose(sheet: Sheet, tasks: Names, processors: Names) -> bool:
    """Prose has sentences on most lines, and no cell of just numbers or names."""
    sentences = 0
    for row in sheet.rows:
        for cell in filter(None, row.cells):
            is_name = any(cell in names for names in (tasks, processors))
            words = cell.split()
            if is_name or all(w in tasks or w in processors or looks_numeric(w) for w in words):
                return False
        sentences += any(" " in cell for cell in row.cells)
    return 2 * sentences >= len(sheet.rows) - 1
