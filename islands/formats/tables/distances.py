"""The table of distances: a matrix, a triangle or a list, between processors or between domains.

A *place* is whatever the table names. Those that are not in use are passed over.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted, suggestion
from islands.formats.tables.columns import BLANK, InputTable
from islands.formats.tables.costs import distinct_names, has_titles, headings_of, in_order_of_rows
from islands.formats.tables.grids import PROCESSOR, TOP_ROWS, Column, find_list, find_matrix
from islands.formats.tables.sheets import Sheet
from islands.formats.text.files import blaming
from islands.formats.text.names import Names, folded, refuse_lookalikes
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import FROM, key_of
from islands.problem.doubts import doubt
from islands.problem.model import PROCESSOR_LEVEL
from islands.problem.numbers.fixed_point import Fixed, from_floats
from islands.problem.sizes import check_size

_KINDS = ("", "region", "zone", "rack", "site", *PROCESSOR)
_FROM = tuple(end + kind for kind in _KINDS for end in ("from", "source", "src", "origin"))
_TO = tuple(end + kind for kind in _KINDS for end in ("to", "target", "dst", "dest", "destination"))
_DISTANCE = ("distance", "latency", "latencyms", "rtt", "rttms", "delay", "hops", "cost", "price")
_WITH_UNIT = re.compile(r"([0-9][0-9.,]*)\s?([mnuµμ]?s|km)")
_NO_ENTRY = re.compile(rf"{BLANK.pattern}|[–—x×]", re.IGNORECASE)


class _Entries(NamedTuple):
    """What the table says of each ordered pair of its places."""

    places: Names
    distances: Fixed
    is_given: np.ndarray
    is_symmetric: bool  # so that an entry holds both ways
    rows: Mapping[int, str]  # where a matrix has each place's row


def named_places(sheet: Sheet) -> set[str]:
    """Collect, folded, every text that may name a place, before the table's form is known."""
    texts = {cell for row in sheet.rows[:TOP_ROWS] for cell in row.cells}
    texts.update(*(sheet.rows.coded(column)[0] for column in range(3)))
    return set(map(folded, texts))


def read_distances(
    sheet: Sheet, processors: Names, domains: Mapping[str, Sequence[str]]
) -> tuple[Names, Fixed]:
    """With no processors given, the table defines them. `domains` has each processor's, by
    level."""
    levels = {**domains, PROCESSOR_LEVEL: processors.labels}
    known = distinct_names([name for names in levels.values() for name in names], "processor")
    sheet = _with_bare_numbers(sheet, known)
    entries = _listed(sheet, known) if _is_list(sheet) else _matrix(sheet, known)
    if not processors:
        processors = entries.places
        levels = {PROCESSOR_LEVEL: processors.labels}
    level = _level_of(sheet, entries.places, levels)
    return processors, _between_processors(sheet, entries, level, levels[level])


def _with_bare_numbers(sheet: Sheet, known: Names) -> Sheet:
    """Published tables have cells such as `12 ms`, and a dash or `n/a` for a blank."""
    rows = sheet.rows
    texts = {text for n in range(1, rows.widths.max(initial=0)) for text in rows.other_texts(n)}
    texts = {text for text in texts - {"", *rows.other_texts(0)} if text not in known}
    measured = [found for text in texts if (found := _WITH_UNIT.fullmatch(text))]
    units = sorted({found[2] for found in measured})
    if len(units) > 1:
        listed = " and ".join(map(quoted, units))
        doubt(f"{sheet.place}: mixes the units {listed}; convert its numbers to one")
    bare = {found[0]: found[1] for found in measured}
    bare |= {text: "" for text in texts if _NO_ENTRY.fullmatch(text)}
    return sheet._replace(rows=rows.replacing(bare)) if bare else sheet


def _is_list(sheet: Sheet) -> bool:
    """Without its titles, a list shows by a second column of names."""
    rows = sheet.rows[sheet.rows.widths > 1]
    has_names = all(text and not looks_numeric(text) for text in rows.coded(1)[0])
    if has_names and rows.widths.max(initial=0) == 3:
        return True
    # A matrix may have a place called `target`.
    has_such_a_place = any(key_of(text) in _TO for text in rows[1:].other_texts(0))
    is_titled = has_titles(sheet, _FROM, _TO, _DISTANCE)
    return is_titled or (has_titles(sheet, _FROM, _TO) and not has_such_a_place)


def _listed(sheet: Sheet, known: Names) -> _Entries:
    wanted = [Column(_FROM, known), Column(_TO, known), Column(_DISTANCE)]
    table, (first, second, *last) = find_list(sheet, wanted)
    if not last:
        raise InputError(f"{sheet.place}: has no distances left; give --ignore distances instead")
    table = table.without_ignored_processors(first).without_ignored_processors(second)
    places = _places(sheet, in_order_of_rows(table, first, second))
    refuse_lookalikes(sheet.place, places.labels, "place")
    is_filled = table.rows.lengths(last[0]) > 0
    table = InputTable(sheet, table.header, table.rows[is_filled])
    down = table.indexes(first, places)
    across = table.indexes(second, places)
    numbers = table.numbers(last, unlimited=True).reshape(-1)
    units = np.zeros((len(places), len(places)), numbers.units.dtype)
    units[down, across] = numbers.units
    for row in np.flatnonzero(units[down, across] != numbers.units).tolist():
        doubt(
            f"{table.at(row)}: a later row has another distance from "
            f"{quoted(places.labels[down[row]])} to {quoted(places.labels[across[row]])}; keep one"
        )
    is_given = np.zeros(units.shape, bool)
    is_given[down, across] = True
    is_symmetric = not (is_given & is_given.T & (units != units.T)).any()
    return _Entries(places, numbers.holding(units), is_given, is_symmetric, {})


def _matrix(sheet: Sheet, known: Names) -> _Entries:
    table, named, columns = find_matrix(sheet, Column((*FROM[:2], *PROCESSOR), known))
    table = table.without_ignored_processors(named)
    if len(table) > 2 and (np.diff(table.rows.widths) == -1).all():
        doubt(f"{table.at(1)}: the rows of an upper triangle must begin with empty cells")
    sources = table.new_names(named, "processor")
    targets = headings_of(table, columns).new_names(0, "processor")
    # A lower triangle may lack the first place's row.
    if targets and targets.labels[0] not in sources:
        places = _places(sheet, [*targets.labels, *sources.labels])
    else:
        places = _places(sheet, [*sources.labels, *targets.labels])
    down = places.indexes(sources.labels)
    cells = np.ix_(down, places.indexes(targets.labels))
    numbers = table.numbers(columns, unlimited=True, blank="0")
    units = np.zeros((len(places), len(places)), numbers.units.dtype)
    units[cells] = numbers.units
    is_given = np.zeros(units.shape, bool)
    is_given[cells] = np.transpose([table.rows.lengths(column) > 0 for column in columns])
    is_triangle = not np.triu(is_given & is_given.T, 1).any()
    if not is_triangle and has_a_half_of_zeros(units):
        doubt(
            f"{sheet.place}: has only zeros on one side of the diagonal; leave them blank if the "
            "other side holds both ways, or write rows of from, to and distance if they are free"
        )
    rows = {place: table.at(row) for row, place in enumerate(down)}
    return _Entries(places, numbers.holding(units), is_given, is_triangle, rows)


def has_a_half_of_zeros(units: np.ndarray) -> bool:
    """A triangle may have been padded. Between two places, a free way back is more likely."""
    return len(units) > 2 and np.triu(units, 1).any() != np.tril(units, -1).any()


def _places(sheet: Sheet, mentioned: Sequence[str]) -> Names:
    places = distinct_names(mentioned, "processor")
    if not places:
        raise InputError(f"{sheet.place}: has no distances; add some, or delete the table")
    with blaming(sheet.place):
        check_size(1, len(places))
    return places


def _level_of(sheet: Sheet, places: Names, levels: Mapping[str, Sequence[str]]) -> str:
    """Find the level whose names the table has. No other level may have a claim to it."""
    written = set(map(folded, places.labels))
    keys = {level: [folded(name) for name in names] for level, names in levels.items()}
    if written == set(keys[PROCESSOR_LEVEL]):
        return PROCESSOR_LEVEL
    found = {level: written.intersection(names) for level, names in keys.items()}
    complete = [level for level in keys if found[level] == set(keys[level])]
    level = max(reversed(complete or [*keys]), key=lambda each: len(found[each]))
    if not complete:
        absent = next(name for name in levels[level] if name not in places)
        unused = [name for name in places.labels if folded(name) not in found[level]]
        hint = suggestion(absent, unused) if unused else ""
        raise InputError(f"{sheet.place}: has no distances for the {level} {quoted(absent)}{hint}")
    for other in keys:
        is_rival = other in complete and keys[other] != keys[level]
        if claimed := found[other] if is_rival else found[other] - found[level]:
            name = places.labels[places.index(min(claimed))]
            doubt(
                f"{sheet.place}: could go by {level} or, since it has {quoted(name)}, by {other}; "
                "keep the places of only one, under names that the other does not have"
            )
    return level


def _between_processors(sheet: Sheet, entries: _Entries, level: str, names: Sequence[str]) -> Fixed:
    """`names` has the place of each processor."""
    units = entries.distances.units
    is_given = entries.is_given
    if entries.is_symmetric:
        units = np.where(is_given, units, units.T)
        is_given = is_given | is_given.T
    place_of = entries.places.indexes(names)
    pairs = np.ix_(place_of, place_of)
    is_missing = ~is_given[pairs]
    np.fill_diagonal(is_missing, val=False)
    if is_missing.any():
        first, second = (place_of[k] for k in divmod(int(is_missing.argmax()), len(names)))
        fault = _missing_entry(entries, level, first, second)
        raise InputError(f"{entries.rows.get(first, sheet.place)}: {fault}")
    units = units[pairs]
    if level != PROCESSOR_LEVEL:
        np.fill_diagonal(units, 0)
    return _at_own_scale(entries.distances.holding(units[None]))


def _at_own_scale(distances: Fixed) -> Fixed:
    """Drop the decimal places that only unused entries have."""
    if not distances.exact:
        return from_floats(distances.units)
    if distances.decimals <= 0:
        return distances
    shortest = distances.shortest()
    return shortest if shortest.decimals >= 0 else Fixed(shortest.at(0))


def _missing_entry(entries: _Entries, level: str, first: int, second: int) -> str:
    labels = entries.places.labels
    if first == second:
        return (
            f"no distance from {quoted(labels[first])} to itself, which holds between two "
            f"processors of that {level}; write 0 if it is free"
        )
    fault = f"no distance from {quoted(labels[first])} to {quoted(labels[second])}"
    strays = [place for place in entries.rows if not entries.is_given[:, place].any()]
    if strays and first not in entries.rows:
        return f"{fault}, but a row for the unknown {level} {quoted(labels[strays[0]])}"
    if entries.is_given[second, first]:
        return f"{fault}; other pairs are given both ways, so give this one too"
    return f"{fault}; write inf if there is no link"
