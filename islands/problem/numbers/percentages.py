"""Options that take a number or a percentage."""

from decimal import Decimal
from typing import Any

from islands.errors import InputError, quoted


def is_percentage(value: Any) -> bool:
    return isinstance(value, str) and value.strip().endswith("%")


def number_of(name: str, value: Any, examples: str) -> Any:
    """Read text such as "0.03" or "3%", both of which give 0.03. Leave other values as they are."""
    if not isinstance(value, str):
        return value
    try:
        number = Decimal(value.strip().removesuffix("%"))
        return float(number / 100 if is_percentage(value) else number)
    except (ArithmeticError, ValueError):
        raise InputError(f"{name} is {quoted(value)}; write it as in {examples}") from None


def percentage_text(share: float) -> str:
    """Write a share as an option takes it."""
    return f"{100 * share:.12g}%"
