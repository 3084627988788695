"""Numbers as people like to read them."""

# A number with at most _EXACT_DIGITS is probably exact, and is shown whole. A longer one is
# rounded to _ROUNDED_DIGITS, but keeps its cents.
_EXACT_DIGITS = 12
_ROUNDED_DIGITS = 9


class Bold(str):
    """A number that stands out in a table. It is not escaped, so never a user's text."""

    __slots__ = ()


def number_text(number: float) -> str:
    """Return a cost or a load, without the digits that only binary arithmetic has put there."""
    if not isinstance(number, float):
        return str(number)
    whole = f"{number:.15g}"
    if f"{number:.{_EXACT_DIGITS}g}" == whole:
        return whole
    digits = _ROUNDED_DIGITS
    if abs(number) < 1e15:
        with_cents = len(f"{abs(number):.0f}") + 2
        digits = max(digits, min(with_cents, 15))
    return f"{number:.{digits}g}"


def cost_text(cost: float | None) -> str:
    return "none" if cost is None else number_text(cost)


def count_text(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
