"""Amounts as Kubernetes writes them: 500m of a CPU, 4Gi or 2G of memory; also 4GiB, 2 GB."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from islands.errors import quoted, warn_and_repeat

_FACTORS = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("num", -3)},
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("kMGTPE", 1)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", 1)},
}
_LARGEST_FIRST = sorted(_FACTORS, key=_FACTORS.__getitem__, reverse=True)
# A comma is a decimal mark, unless it could separate thousands.
_QUANTITY = re.compile(
    rf"\+?([0-9]{{1,30}}(?:\.[0-9]{{0,30}}|,[0-9]{{1,2}})?|\.[0-9]{{1,30}}) ?({'|'.join(_FACTORS)})"
    r"(?:(?<=[kMGTPEi])B)?"
)


# Beside amounts of a million or more, one below this has more likely lost its suffix than not.
_SUSPICIOUSLY_SMALL = 100_000


def quantity(text: str) -> Decimal | None:
    """Read a number with one of Kubernetes' suffixes, or return None for any other text."""
    found = _QUANTITY.fullmatch(text.strip())
    return Decimal(found[1].replace(",", ".")) * _FACTORS[found[2]] if found else None


def plain_amount(text: str) -> str:
    """Write a quantity as a plain number, and leave any other text as it is."""
    return text if (amount := quantity(text)) is None else f"{amount.normalize():f}"


def shared_suffix(place: str, demands: Sequence[str], capacities: Sequence[str] = ()) -> str:
    """Return the suffix in which to show a resource, given its amounts as they were written.

    That is the capacities' commonest, or else the demands' if it makes numbers shorter. An amount
    that looks like a slip beside the others, such as 512m beside 4Gi, gets a warning.
    """
    of_demands, of_capacities = (
        Counter(found[2] for text in texts if (found := _QUANTITY.fullmatch(text.strip())))
        for texts in (demands, capacities)
    )
    if large := [each for each in of_capacities + of_demands if _FACTORS[each] >= 10**6]:
        _warn_of_a_slip(place, [*demands, *capacities], large[0])
    usual = [suffix for suffix, _ in of_capacities.most_common()]
    usual += [suffix for suffix, _ in of_demands.most_common() if _FACTORS[suffix] > 1]
    return usual[0] if usual else ""


def _warn_of_a_slip(place: str, texts: Sequence[str], usual_suffix: str) -> None:
    for text in dict.fromkeys(map(str.strip, texts)):
        meant = f"{text[:-1].strip()}Mi" if text.endswith("m") else text + usual_suffix
        with contextlib.suppress(ValueError):
            amount = plain_amount(text)
            if 0 < float(amount) < _SUSPICIOUSLY_SMALL and quantity(meant):
                caveat = f"{quoted(text)} was read as {amount}, beside amounts in {usual_suffix}"
                warn_and_repeat(f"{place}: {caveat}; did you mean {quoted(meant)}?", caveat)
                return


def with_suffix(amount: float, usual: str, *, may_round: bool) -> str | None:
    """Write an amount with its user's suffix or, if that is long, another that makes it whole.
    Returns None where a plain number is better."""
    if not usual or not amount:
        return None
    counts = {
        suffix: Decimal(str(amount)) / _FACTORS[suffix] for suffix in (usual, *_LARGEST_FIRST)
    }
    for suffix, count in counts.items():
        if count < 10_000 and count == round(count, 3 if suffix == usual else 0):
            return f"{count.normalize():f}{suffix}"
    return f"{float(counts[usual]):.5g}{usual}" if may_round else None
