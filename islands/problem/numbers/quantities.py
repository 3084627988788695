"""Amounts as Kubernetes writes them: 500m of a CPU, 4Gi or 2G of memory; also 4GiB, 2 GB, 2gb."""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Context, Decimal

from islands.errors import quoted
from islands.problem.doubts import doubt

_FACTORS = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("num", -3)},
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("kMGTPE", 1)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", 1)},
    "B": Decimal(1),
}
_LARGEST_FIRST = sorted(_FACTORS, key=_FACTORS.__getitem__, reverse=True)
# `Gb` is left out, since it may count bits.
_SUFFIX_OF = {
    **{suffix: suffix for suffix in _FACTORS},
    **{f"{suffix}B": suffix for suffix in _FACTORS if _FACTORS[suffix] > 1},
    **{f"{suffix}b".lower(): suffix for suffix in _FACTORS if _FACTORS[suffix] > 1},
    "KB": "k",
    "b": "B",
}
# A comma is a decimal mark, unless it could separate thousands.
_QUANTITY = re.compile(
    r"\+?([0-9]{1,30}(?:\.[0-9]{0,30}|,[0-9]{1,2})?|\.[0-9]{1,30}) ?" f"({'|'.join(_SUFFIX_OF)})"
)
_BARE = re.compile(r"\+?[0-9]{1,30}([.,][0-9]{0,30})?")
# Amounts of this size or more are taken to count bytes, or the like.
_LARGE = 10**6
# A bare number of this size or more counts bytes, however large the other amounts are.
_SURELY_BYTES = 10**8


def quantity(text: str) -> Decimal | None:
    """Read a number with one of Kubernetes' suffixes, or return None for any other text."""
    found = _QUANTITY.fullmatch(text.strip())
    return Decimal(found[1].replace(",", ".")) * _FACTORS[_SUFFIX_OF[found[2]]] if found else None


def has_prefix(text: str) -> bool:
    """Tell whether a text is a quantity other than one of plain bytes: `1b` may name a zone."""
    return _suffix(text) not in ("", "B")


def plain_amount(text: str) -> str:
    """Write a quantity as a plain number, and leave any other text as it is."""
    amount = quantity(text)
    return text if amount is None else f"{amount.normalize():f}"


def shared_suffix(place: str, demands: Sequence[str], capacities: Sequence[str] = ()) -> str:
    """Return the suffix in which to show a resource, given its amounts as they were written.

    That is the capacities' commonest, or else the demands' if it makes numbers shorter. An amount
    that looks like a slip beside the others, such as 512m beside 4Gi, is refused.
    """
    of_demands = _suffix_counts(demands)
    of_capacities = _suffix_counts(capacities)
    if of_demands or of_capacities:
        _refuse_slips(place, [*map(str.strip, dict.fromkeys([*demands, *capacities]))])
    usual = [suffix for suffix, _ in of_capacities.most_common()]
    usual += [suffix for suffix, _ in of_demands.most_common() if _FACTORS[suffix] > 1]
    return usual[0] if usual else ""


def _suffix_counts(texts: Sequence[str]) -> Counter[str]:
    counts = Counter[str]()
    for text, count in Counter(texts).items():
        if suffix := _suffix(text):
            counts[suffix] += count
    return counts


def _refuse_slips(place: str, texts: Sequence[str]) -> None:
    """Doubt the first amount whose suffix, or lack of one, does not suit the others."""
    suffixed = {text: amount for text in texts if (amount := quantity(text))}
    bare = {text: Decimal(text.replace(",", ".")) for text in texts if _BARE.fullmatch(text)}
    small = [text for text in suffixed if _FACTORS[_suffix(text)] < 1 and suffixed[text] < _LARGE]
    large = [text for text in suffixed if max(suffixed[text], _FACTORS[_suffix(text)]) >= _LARGE]
    in_bytes = [text for text in suffixed if _suffix(text) == "B" and suffixed[text]]
    counted = [text for text in suffixed if text[-1] in "kMG"]
    if in_bytes and counted:  # B may stand for billions
        _doubt_unit(place, in_bytes[0], suffixed[in_bytes[0]], counted[0], "G")
    if large:
        largest = max(large, key=suffixed.__getitem__)
        least = min(max(_LARGE, int(suffixed[largest] / 1000)), _SURELY_BYTES)
        if small:
            _doubt_unit(place, small[0], suffixed[small[0]], largest, "Mi")
        if slip := next((text for text in bare if 0 < bare[text] < least), None):
            usual = _suffix(largest) if bare[slip] < 1000 else "Mi"
            _doubt_unit(place, slip, bare[slip], largest, usual)
        return
    slip = next((text for text in bare if bare[text] >= 1000), None)
    if small and slip:
        _doubt_unit(place, slip, bare[slip], small[0], _suffix(small[0]))


def _suffix(text: str) -> str:
    found = _QUANTITY.fullmatch(text.strip())
    return _SUFFIX_OF[found[2]] if found else ""


def _doubt_unit(place: str, text: str, amount: Decimal, other: str, likely_suffix: str) -> None:
    number = (amount / _FACTORS.get(_suffix(text), 1)).normalize()
    doubt(
        f"{place}: the unit of {quoted(text)} is unclear beside {quoted(other)}; give each amount "
        f"its suffix, as in '{number:f}{likely_suffix}', or write "
        f"'{(amount / 1000).normalize():f}k' if it is just {amount.normalize():f}"
    )


def with_suffix(amount: float, usual: str, *, may_round: bool) -> str | None:
    """Write an amount with its user's suffix or, if that is long, another that suits it.

    Unless it `may_round`, the exact amount follows a rounded one, so that two amounts that are
    compared never read alike. Returns None where a plain number is better.
    """
    if not usual or not amount:
        return None
    value = Decimal(str(amount))
    count = value / _FACTORS[usual]
    if count >= 1 and _is_short(count):
        return _written(count, usual)
    return _with_other_suffix(value, usual, may_round) if _FACTORS[usual] >= 1 else None


def _with_other_suffix(value: Decimal, usual: str, may_round: bool) -> str:
    counts = {suffix: value / _FACTORS[suffix] for suffix in _LARGEST_FIRST}
    whole = [suffix for suffix in counts if counts[suffix] == counts[suffix].to_integral_value()]
    if whole and counts[whole[0]] < 1000:
        return _written(counts[whole[0]], whole[0])
    suffix = _suiting(value, usual)
    rounded = _written(_rounded(counts[suffix]), suffix)
    if may_round:
        return rounded
    if _is_short(counts[suffix]):
        return _written(counts[suffix], suffix)
    exact = next((each for each in whole if _are_alike(each, usual)), "B")
    return f"{rounded} ({_written(counts[exact], exact)})"


def _is_short(count: Decimal) -> bool:
    return count < 10_000 and count == round(count, 3)


def _suiting(value: Decimal, usual: str) -> str:
    """Find the largest suffix like the user's of which there is at least one."""
    alike = (suffix for suffix in _LARGEST_FIRST if _are_alike(suffix, usual))
    return next((suffix for suffix in alike if 1 <= _FACTORS[suffix] <= value), "B")


def _are_alike(suffix: str, other: str) -> bool:
    """Tell whether both are powers of 1024, or both of 1000."""
    return suffix.endswith("i") == other.endswith("i")


def _rounded(count: Decimal) -> Decimal:
    """Keep three digits, and all before the point."""
    return Context(max(3, count.adjusted() + 1)).create_decimal(count)


def _written(count: Decimal, suffix: str) -> str:
    return f"{count.normalize():f}{suffix.removesuffix('B')}"
