"""The tables of demands and capacities, with the processors' prices and domains."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.tables.columns import InputTable, Title, is_amount
from islands.formats.tables.grids import PROCESSOR, TASK, Column, find_list
from islands.formats.tables.sheets import Sheet
from islands.formats.text.names import Names, folded, refuse_lookalikes
from islands.formats.text.notation import looks_numeric
from islands.formats.text.titles import key_of
from islands.problem.doubts import doubt
from islands.problem.numbers.fixed_point import Fixed
from islands.problem.numbers.quantities import has_prefix, quantity, shared_suffix
from islands.problem.rules.resources import Resource, is_called, unlimited
from islands.problem.sizes import check_size

_ROLE = re.compile(r"demands?|capacity|capacities|requests?|required|needs?|needed|available")
_PRICE = Title("price", "cost|price|fee|rent|charge|hourly|monthly|usd|eur")


class Parties(NamedTuple):
    """The tasks and processors that a table of demands speaks of."""

    tasks: Names
    processors: Names
    forbidden_for: Callable[[np.ndarray], np.ndarray]  # masks where each of some tasks may not run


class Amounts(NamedTuple):
    """The demands or the capacities."""

    kind: str  # of its rows
    table: InputTable
    named: int
    columns: dict[str, int]  # by the resource that they name, if any
    taken: tuple[int, ...] = ()  # the columns that are read as something else
    placed: int | None = None  # of demands: the column that names a processor, if any

    def of(self, column: int, owners: Names) -> Fixed:
        numbers = self._by_row(column)
        return numbers.holding(numbers.units[self.table.row_of_each(self.named, owners)])

    def resource(self, key: str, parties: Parties) -> Resource:
        """Read a column of demands as a resource that has no capacities yet."""
        column = self.columns[key]
        room = unlimited(len(parties.processors))
        if self.placed is None:
            return Resource(self.of(column, parties.tasks), room, self.name_of(key))
        columns = (self.named, self.placed, column)
        numbers = self._by_row(column, blank="0")
        demands, varying = demands_by_processor(self.table, columns, numbers, parties)
        return Resource(demands, room, self.name_of(key), varying=varying)

    def task_names(self) -> Names:
        table = self.table
        if self.placed is not None:
            keys = [folded(text) for text in table.texts(self.named)]
            table = replace(table, rows=table.rows[np.sort(np.unique(keys, return_index=True)[1])])
        return table.new_names(self.named, "task")

    def _by_row(self, column: int, blank: str = "") -> Fixed:
        table = self.table
        has_room = self.kind == "processor"
        if table.unit_of(column) and any(map(quantity, table.rows.other_texts(column))):
            raise InputError(
                f"{table.sheet.place}: the column {table.label(column)} has a unit, and its cells "
                "have suffixes; use one or the other"
            )
        numbers = table.numbers([column], unlimited=has_room, blank=blank, has_quantities=True)
        table.refuse_negative(column, numbers.units)
        return numbers.holding(numbers.units[:, 0])

    def suffix_of(self, column: int, capacities: Sequence[str] = ()) -> str:
        table = self.table
        if not table.has_words(column) and not any(map(quantity, {*capacities})):
            return ""
        place = f"{table.sheet.place}, column {table.label(column)}, or its capacities"
        return shared_suffix(place, table.texts(column), capacities)

    def refuse_unused(
        self, keys: Iterable[str], advice: str = "", titles: Sequence[Title] = ()
    ) -> None:
        used = [self.named, *self.taken, *(self.columns[key] for key in keys)]
        lacks_price = self.kind == "processor" and self.table.titled([_PRICE.text]) is None
        self.table.refuse_unused(used, advice, [*titles, _PRICE] if lacks_price else titles)

    def titles_besides(self, keys: Collection[str]) -> list[Title]:
        return [Title(self.name_of(key)) for key in sorted(self.columns) if key not in keys]

    def name_of(self, key: str) -> str:
        return self.table.title(self.columns[key]) or f"resource {self.columns[key]}"


def find_amounts(sheet: Sheet, owners: Names, resources: Collection[str] = ()) -> Amounts:
    """Find demands or capacities. `resources` are the keys of any that are known to be such."""
    titles = TASK if owners.kind == "task" else PROCESSOR
    table, (named,) = find_list(sheet, [Column(titles, owners)], more=True)
    placed = processor_column(table, named, resources) if owners.kind == "task" else None
    if owners.kind == "processor" or placed is not None:
        table = table.without_ignored_processors(named if placed is None else placed)
    candidates = [
        n
        for n in range(table.width)
        if n not in (named, placed) and _may_be_a_resource(table, n, resources)
    ]
    columns: dict[str, int] = {}
    for position, n in enumerate(candidates):
        key = _ROLE.sub("", key_of(table.title(n))) if table.header else "#" * position
        if columns.setdefault(key, n) != n:
            raise InputError(
                f"{sheet.place}: the columns {table.label(columns[key])} and {table.label(n)} "
                "name the same resource"
            )
    return Amounts(owners.kind, table, named, columns, () if placed is None else (placed,), placed)


def _may_be_a_resource(table: InputTable, column: int, resources: Collection[str]) -> bool:
    title = key_of(table.title(column))
    if title and (title in resources or not _ROLE.sub("", title)):
        return True
    texts = table.rows.other_texts(column)
    has_amounts = table.has_numbers(column) or any(map(is_amount, texts))
    return not table.is_extra(column) and (has_amounts or not table.has_words(column))


class Offer(NamedTuple):
    """What `capacities` says of the processors, besides their capacities."""

    prices: Fixed | None
    domains: dict[str, list[str]]


def take_offer(
    capacities: Amounts, demands: Amounts | None, processors: Names, levels: Collection[str]
) -> tuple[Amounts, Offer]:
    """Take prices and domains out of the capacities, and return the columns that are left too. A
    column of words has domains, and so has any that one of the groups' `levels` names."""
    table = capacities.table
    rows = capacities.table.row_of_each(capacities.named, processors)
    resources = demands.columns if demands else {}
    prices = None
    domains = {}
    taken = []
    if _PRICE.text not in resources and (column := table.titled([_PRICE.text])) is not None:
        prices = table.numbers([column], advice="; write 0 if it is free")
        table.refuse_negative(column, prices.units)
        prices = prices.holding(prices.units[rows, 0])
        taken.append(column)
    for column in sorted({*range(table.width)} - {capacities.named, *taken}):
        title = table.title(column)
        texts = table.texts(column)
        has_amounts = any(looks_numeric(text) or has_prefix(text) for text in texts)
        is_other = (
            has_amounts or key_of(title) in (*resources, *PROCESSOR[:1]) or _PRICE.is_near(title)
        )
        is_domain = (
            title
            and all(texts)
            and not (is_other or table.is_extra(column) or table.holds_data(column))
        )
        if key_of(title) in levels or is_domain:
            if "" in texts:
                row = texts.index("")
                raise InputError(f"{table.at(row)}, column {table.label(column)}: is empty")
            spellings: dict[str, str] = {}
            domains[title] = [spellings.setdefault(folded(texts[n]), texts[n]) for n in rows]
            if key_of(title) in levels:
                refuse_lookalikes(table.sheet.place, [*spellings.values()], title)
            taken.append(column)
    left = {key: n for key, n in capacities.columns.items() if n not in taken}
    return capacities._replace(columns=left, taken=tuple(taken)), Offer(prices, domains)


def paired_resources(
    demands: Amounts, capacities: Amounts, parties: Parties, named: Collection[str]
) -> list[Resource]:
    """Each title that both tables have is a resource, and so is a column that each has alone, if
    one is untitled or just called demand or capacity. One that an option has `named` needs no
    capacities."""
    pairs = [(key, key) for key in demands.columns if key in capacities.columns]
    if not pairs and len(demands.columns) == len(capacities.columns) == 1:
        (need_key,) = demands.columns
        (room_key,) = capacities.columns
        if not need_key or not room_key:
            pairs = [(need_key, room_key)]
    without_limits = [
        key
        for key in demands.columns
        if key not in dict(pairs) and any(is_called(demands.name_of(key), name) for name in named)
    ]
    paired_demands = [need_key for need_key, _ in pairs]
    paired_capacities = [room_key for _, room_key in pairs]
    advice = "; for a resource, use the same title in"
    demands.refuse_unused(
        paired_demands + without_limits,
        f"{advice} capacities",
        capacities.titles_besides(paired_capacities),
    )
    capacities.refuse_unused(
        paired_capacities, f"{advice} demands", demands.titles_besides(paired_demands)
    )
    resources = []
    for first, second in pairs:
        need = demands.columns[first]
        room = capacities.columns[second]
        _refuse_two_units(demands.table, need, capacities.table, room)
        name = demands.name_of(first) if first or len(pairs) + len(without_limits) > 1 else None
        own = demands.resource(first, parties)
        limits = capacities.of(room, parties.processors)
        suffix = demands.suffix_of(need, capacities.table.texts(room))
        resources.append(own._replace(capacities=limits, name=name, suffix=suffix))
    return resources + unlimited_resources(demands, without_limits, parties)


def _refuse_two_units(demands: InputTable, need: int, capacities: InputTable, room: int) -> None:
    """A suffix multiplies bytes or cores, so it conflicts with any other unit."""
    units = [demands.unit_of(need), capacities.unit_of(room)]
    distinct = {folded(unit).removesuffix("s") for unit in units if unit}
    has_suffixes = any(
        any(map(quantity, table.rows.other_texts(column)))
        for table, column in ((demands, need), (capacities, room))
    )
    if len(distinct) > 1 or (has_suffixes and distinct - {"b", "byte", "core", "cpu", "vcpu"}):
        written = [f"is in {quoted(unit)}" if unit else "has suffixes" for unit in units]
        doubt(
            f"{capacities.sheet.place}: the column {capacities.label(room)} {written[1]}, and that "
            f"of demands {written[0]}; use one unit"
        )


def unlimited_resources(demands: Amounts, keys: Iterable[str], parties: Parties) -> list[Resource]:
    return [
        demands.resource(key, parties)._replace(suffix=demands.suffix_of(demands.columns[key]))
        for key in keys
    ]


def processor_column(table: InputTable, named: int, resources: Collection[str]) -> int | None:
    """Find the column of processors. While each task has one row, a column called `processor` may
    be a resource, and one called `host` only says where the task is."""
    for column in range(table.width):
        if column != named and (key := key_of(table.title(column))) in PROCESSOR[:-1]:
            tasks = [folded(text) for text in table.texts(named)]
            has_names = table.has_words(column) or not all(table.texts(column))
            is_titled_so = key == PROCESSOR[0] and has_names and key not in resources
            if is_titled_so or len({*tasks}) < len(tasks):
                return column
    return None


def demands_by_processor(
    table: InputTable, columns: tuple[int, int, int], numbers: Fixed, parties: Parties
) -> tuple[Fixed, tuple[np.ndarray, Fixed] | None]:
    """Return each task's default, and the tasks that have other demands, with a row for each.

    `columns` are those of the task, the processor and the amount, and `numbers` has each row's
    amount. A row that has a processor may leave its amount to the default.
    """
    named, placed, column = columns
    tasks, processors, forbidden_for = parties
    who = table.indexes(named, tasks)
    is_default = np.array([not t for t in table.texts(placed)])
    where = np.full(len(table), -1)
    specific = np.flatnonzero(~is_default)
    where[specific] = replace(table, rows=table.rows[specific]).indexes(placed, processors)
    table.refuse_repeats(
        named, (who * (len(processors) + 1) + where).tolist(), "task and processor"
    )
    is_given = np.array([text not in ("", "-") for text in table.texts(column)])
    defaults = np.zeros(len(tasks), numbers.units.dtype)
    has_default = np.zeros(len(tasks), bool)
    defaults[who[is_default]] = numbers.units[is_default]
    has_default[who[is_default]] = is_given[is_default]
    specific = specific[is_given[specific]]
    without_demand = np.setdiff1d(np.flatnonzero(~has_default), who[specific])
    if len(without_demand):
        raise InputError(
            f"{table.sheet.place}, column {table.label(column)}: no demand for the task "
            + quoted(tasks.labels[without_demand[0]])
        )
    owners, row_of = np.unique(who[specific], return_inverse=True)
    check_size(len(tasks), len(processors), 0, len(owners))
    rows = np.repeat(defaults[owners, None], len(processors), axis=1)
    is_known = np.repeat(has_default[owners, None], len(processors), axis=1)
    rows[row_of, where[specific]] = numbers.units[specific]
    is_known[row_of, where[specific]] = True
    missing = np.argwhere(~is_known & ~forbidden_for(owners))
    if len(missing):
        row, k = missing[0]
        raise InputError(
            f"{table.at(specific[row_of == row][0])}, column {table.label(column)}: the task "
            f"{quoted(tasks.labels[owners[row]])} has no demand on {quoted(processors.labels[k])}, "
            "and no default; add a row with a blank processor"
        )
    least = rows.min(axis=1, keepdims=True, where=is_known, initial=rows.max(initial=0))
    varying = (owners, numbers.holding(np.where(is_known, rows, least))) if len(owners) else None
    return numbers.holding(defaults), varying
