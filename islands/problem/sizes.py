"""How large a problem may be. Each limit is checked before the memory is taken."""

from islands.errors import InputError

MAX_TASKS = 1_000_000
MAX_PROCESSORS = 4096
MAX_NUMBERS = 200_000_000
# Of groups that must be apart. In the searches, one takes the memory of about four costs.
MAX_GROUP_PAIRS = MAX_NUMBERS // 4


def check_size(tasks: int, processors: int, tables: int = 1, rows: int | None = None) -> None:
    """Refuse an impossible size before any memory is taken for it."""
    if not 1 <= tasks <= MAX_TASKS:
        raise InputError(f"the number of tasks is {tasks}; it must be from 1 to {MAX_TASKS:,}")
    if not 1 <= processors <= MAX_PROCESSORS:
        raise InputError(
            f"the number of processors is {processors}; it must be from 1 to {MAX_PROCESSORS:,}"
        )
    numbers = (tasks if rows is None else rows) * processors + tables * processors**2
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"{tasks:,} tasks on {processors:,} processors need {numbers:,} costs here; "
            f"the limit is {MAX_NUMBERS:,}"
        )
