"""Numbers as people write them: with a decimal point or a decimal comma."""

import re
import sys
from collections.abc import Iterable
from decimal import Decimal

from islands.errors import InputError, quoted
from islands.problem.numbers.fixed_point import USUAL_DECIMALS, decimal_places

_NUMBER = re.compile(r"[-+]?([0-9]{1,330}\.?[0-9]{0,330}|\.[0-9]{1,330})([eE][-+]?[0-9]{1,3})?")
_INFINITY = re.compile(r"\+?(inf|infinity|∞)", re.IGNORECASE)
# A number before `_plain` has seen it, or infinity.
_NUMERIC = re.compile(
    "'?"
    + _NUMBER.pattern.replace("[-+]", "[-+−]").replace(r"\.", "[.,]")
    + f"|(?i:{_INFINITY.pattern})"
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LARGEST = Decimal(sys.float_info.max)


def looks_numeric(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text))


def _plain(text: str) -> str:
    # A spreadsheet's apostrophe marks a number that is stored as text.
    return text.replace(",", ".").replace("−", "-").removeprefix("'")


def parse_number(text: str, unlimited: bool = False) -> int | Decimal:
    """Read one number or, if `unlimited`, infinity. Call `check_marks` first."""
    return without_noise(parse_exactly(text, unlimited))


def parse_exactly(text: str, unlimited: bool = False) -> int | Decimal:
    if len(text) < 18 and text.isascii() and text.isdigit():
        return int(text)
    if _INFINITY.fullmatch(text):
        if unlimited:
            return Decimal("Infinity")
        raise InputError(f"{quoted(text)} is not a finite number")
    if not _NUMBER.fullmatch(_plain(text)):
        if not text:
            raise InputError("a number is missing")
        grouped = re.fullmatch(r"[-+]?[0-9]+([.,'\s][0-9]+)+", text)
        advice = "; write it without thousands separators" if grouped else ""
        raise InputError(f"{quoted(text)} is not a number{advice}")
    value = Decimal(_plain(text))
    if abs(value) > _LARGEST:
        raise InputError(f"{quoted(text)} is too large; the limit is {_LARGEST:.2e}")
    return value


def without_noise(value: int | Decimal) -> int | Decimal:
    """A spreadsheet's 0.30000000000000004 is the noise of binary arithmetic, not data."""
    if decimal_places(value) <= USUAL_DECIMALS:
        return value
    rounded = Decimal(f"{value:.15g}")
    is_short = rounded == Decimal(f"{value:.12g}") and decimal_places(rounded) <= USUAL_DECIMALS
    return rounded if is_short else value


def may_be_thousands(text: str) -> bool:
    return bool(_MAYBE_THOUSANDS.fullmatch(text))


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
            if not may_be_thousands(text):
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
