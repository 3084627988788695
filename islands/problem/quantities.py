"""Amounts as Kubernetes writes them: 500m of a CPU, 4Gi or 2G of memory."""

import re
from decimal import Decimal

_FACTORS = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("num", -3)},
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("kMGTPE", 1)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", 1)},
}
# A comma is a decimal mark, unless it could separate thousands.
_QUANTITY = re.compile(
    rf"\+?([0-9]{{1,30}}(?:\.[0-9]{{0,30}}|,[0-9]{{1,2}})?|\.[0-9]{{1,30}}) ?({'|'.join(_FACTORS)})"
)


def quantity(text: str) -> Decimal | None:
    """None unless it is a number with one of those suffixes."""
    found = _QUANTITY.fullmatch(text.strip())
    return Decimal(found[1].replace(",", ".")) * _FACTORS[found[2]] if found else None


def plain_amount(text: str) -> str:
    """A quantity as a plain number, and anything else as it is."""
    return text if (amount := quantity(text)) is None else f"{amount.normalize():f}"
