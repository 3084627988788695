"""Numbers as people like to read them."""

# A number of up to this number of digits is shown whole: it is probably exact. A longer one is
# rounded to the second count, but keeps its cents.
_EXACT_DIGITS = 12
_ROUNDED_DIGITS = 9


def number_text(number: float) -> str:
    """Return a cost or a load, without the digits that only binary arithmetic has put there."""
    if not isinstance(number, float):
        return str(number)
    if f"{number:.{_EXACT_DIGITS}g}" == (whole := f"{number:.15g}"):
        return whole
    with_cents = len(f"{abs(number):.0f}") + 2
    return f"{number:.{max(_ROUNDED_DIGITS, min(with_cents, 15) if abs(number) < 1e15 else 0)}g}"
