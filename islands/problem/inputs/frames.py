"""The columns of pandas frames that are part of a problem. pandas is optional."""

import math
from typing import Any

from islands.errors import quoted
from islands.problem.doubts import doubt, is_ignored
from islands.problem.inputs.labels import how_to_ignore, labels_of
from islands.problem.numbers.quantities import plain_amount
from islands.problem.rules.resources import is_called

# These titles name no resource, so they go with any other.
_GENERAL_TITLES = {"demand", "demands", "load", "capacity", "capacities"}


def without_ignored(values: Any, what: str) -> Any:
    if not _is_frame(values):
        return values
    is_kept = [
        not is_ignored(str(title), f"the column {quoted(title)} of {what}")
        for title in values.columns
    ]
    return values.loc[:, is_kept]


def numeric_columns(values: Any, what: str) -> Any:
    """Leave out what is ignored, and refuse any other column that has no numbers."""
    values = without_ignored(values, what)
    if not _is_frame(values):
        return values
    is_kept = []
    for title, column in values.items():
        is_kept.append(column.dtype.kind in "biuf" or any(map(_is_amount, column)))
        if not is_kept[-1]:
            doubt(
                f"the column {quoted(title)} of {what} has no numbers; if it names the rows, use "
                f"set_index({quoted(title)}), or {how_to_ignore(title)}"
            )
    return values.loc[:, is_kept]


def check_one_resource(demands: Any, capacities: Any) -> None:
    """Refuse two frames of one column each, if their titles name different resources."""
    titles = [labels_of(each, 1) or [] for each in (demands, capacities)]
    if any(len(each) != 1 for each in titles):
        return
    needed, offered = (str(each[0]) for each in titles)
    is_general = _GENERAL_TITLES & {needed.casefold(), offered.casefold()}
    if not (is_general or is_called(needed, offered) or is_called(offered, needed)):
        doubt(
            f"demands are of {quoted(needed)}, and capacities of {quoted(offered)}; if these are "
            "one resource, give the columns one title, and if not, give both frames both columns"
        )


def _is_frame(values: Any) -> bool:
    return len(getattr(values, "axes", ())) == 2


def _is_amount(cell: Any) -> bool:
    try:
        return not math.isnan(float(plain_amount(str(cell))))
    except ValueError:
        return False
