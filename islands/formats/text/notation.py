"""Numbers as people write them: with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from decimal import Decimal

from islands.errors import InputError, quoted
from islands.problem.fixed_point import MAX_DECIMALS, MAX_MAGNITUDE, decimal_places

_NUMBER = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][-+]?[0-9]{1,3})?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace(",", ".").replace("−", "-")))


def parse_number(text: str) -> int | Decimal:
    """Read one number exactly. Call `check_marks` on the whole table first."""
    if len(text) < 18 and text.isascii() and text.isdigit():
        return int(text)
    plain = text.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        if not text:
            raise InputError("a number is missing; write 0 if there is no cost")
        grouped = re.fullmatch(r"[-+]?[0-9]+([.,'\s][0-9]+)+", text)
        advice = "; write it without thousands separators" if grouped else ""
        raise InputError(f"{quoted(text)} is not a number{advice}")
    value = Decimal(plain)
    if abs(value) >= MAX_MAGNITUDE:
        raise InputError(f"{quoted(text)} is too large; the limit is {MAX_MAGNITUDE:.2e}")
    if decimal_places(value) > MAX_DECIMALS:
        # A spreadsheet's 0.30000000000000004 is the noise of binary arithmetic, not data.
        rounded = Decimal(f"{value:.15g}")
        if decimal_places(rounded) > MAX_DECIMALS:
            raise InputError(
                f"{quoted(text)} has more than {MAX_DECIMALS} decimal places; round it"
            )
        return rounded
    return value


def check_marks(texts: Iterable[tuple[str, str]], *, point_is_usual: bool) -> None:
    """Refuse a table in which a point or a comma might separate thousands.

    Args:
        texts: The place and the text of each number that holds a point or a comma.
        point_is_usual: False for files with semicolons, whose writers use the comma for decimals.
    """
    first: dict[str, tuple[str, str]] = {}
    settled = {"."} if point_is_usual else {","}
    for place, text in texts:
        if looks_numeric(text):
            mark = "," if "," in text else "."
            first.setdefault(mark, (place, text))
            if not _MAYBE_THOUSANDS.fullmatch(text):
                settled.add(mark)
    if len(first) == 2:
        (place, text), (other_place, other) = first.values()
        raise InputError(
            f"{other_place}: {quoted(other)} and {quoted(text)} ({place}) mix points and commas; "
            "use one decimal mark and no thousands separators"
        )
    for mark, (place, text) in first.items():
        if mark not in settled:
            raise InputError(
                f"{place}: {quoted(text)} could be a decimal or thousands; "
                f"write {text.replace(mark, '')} or {text}0"
            )
