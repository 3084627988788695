"""An order in which the moves from the current plan to a new one are safe to carry out.

The moves of a *wave* may run at once, and a task holds both its places until its wave ends. Room
is counted in *cells*: one resource on one processor, or one group's places in one domain. First the
moves are put in a sequence in which each finds room, and then each gets the earliest wave that this
sequence allows. Whether there is any such sequence is NP-hard to tell (Sirdey and others, 2007).
"""

import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.problem.model import Groups, Problem
from islands.problem.numbers.fixed_point import Fixed, sums_by, without_infinities
from islands.problem.numbers.loads import LOAD_TOLERANCE, comparable
from islands.problem.objective import is_feasible
from islands.problem.rules.domains import Level, processor_level, with_levels
from islands.problem.rules.group_limits import limited_groups_by_level
from islands.problem.rules.groups import members_of
from islands.problem.rules.moves import moved_tasks
from islands.problem.rules.objectives import has_capacities
from islands.problem.rules.resources import demands_of, written_capacities

NO_WAVE = 0
# If some moves find no room, other sequences are tried: up to these numbers of sequences and of
# moves. More order more moves in tight cases, and take longer where no order exists.
_MOST_TRIES = 300
_MOST_MOVES_TRIED = 15_000
_QUICK_TRIES = 10
# Chance seldom frees many moves, so with more than this number left over, the tries shrink in step.
_FEW_STUCK = 4
# Of the moves that wait for a cell, this number try again when it gains room. More choose better,
# and take longer where very many wait.
_WOKEN = 8
# This number of a group's tasks may exchange destinations. More undo longer cycles, more slowly.
_MOST_EXCHANGED = 8
# Under a limit, the orders of the moves that are tried. More come nearer to the fewest waves.
_MOST_ORDERS = 20

Amounts = list[tuple[int, Any]]  # cells, each with an amount


class _Slots(NamedTuple):
    """What moves take up for their wave. An owner is a processor or, after those, a group."""

    moves: np.ndarray  # in order
    owners: np.ndarray  # for each of those
    limits: np.ndarray  # on each owner's moves in one wave


class _Timetable:
    """Gives moves the first wave in which all their slots are free."""

    def __init__(self, slots: _Slots, order: np.ndarray) -> None:
        """The moves are numbered by their places in `order`."""
        self._owners = slots.owners.tolist()
        self._limits = slots.limits.tolist()
        bounds = np.append(0, np.bincount(slots.moves, minlength=len(order)).cumsum())
        self._starts = bounds[order].tolist()
        self._ends = bounds[order + 1].tolist()
        self._used: list[dict[int, int]] = [{} for _ in self._limits]
        # For each owner and full wave, a later wave, before which all are full too.
        self._later: list[dict[int, int]] = [{} for _ in self._limits]

    def book(self, move: int, wave: int) -> int:
        owners = self._owners[self._starts[move] : self._ends[move]]
        tried = NO_WAVE
        while tried != wave:
            tried = wave
            for owner in owners:
                later = self._later[owner]
                while wave in later:
                    # Each look shortens the way for the next.
                    skipped = later[wave]
                    later[wave] = later.get(skipped, skipped)
                    wave = later[wave]
        for owner in owners:
            used = self._used[owner]
            used[wave] = used.get(wave, 0) + 1
            if used[wave] == self._limits[owner]:
                self._later[owner][wave] = wave + 1
        return wave


class _Cells(NamedTuple):
    """Only cells that cannot take all their arrivals at once are listed."""

    room: list[Any]
    is_resource: list[bool]
    takes: list[Amounts]  # for each move
    frees: list[Amounts]


def may_be_stuck(problem: Problem) -> bool:
    """Tell whether any rule could leave a move without a wave."""
    has_rules = physical_resources(problem) or groups_by_level(problem)
    return problem.current is not None and bool(has_rules)


def physical_resources(problem: Problem) -> list[int]:
    """List those that have capacities. A machine's are a goal of balance, and hold up no move."""
    balanced = {r for r, name in enumerate(problem.balanced_names) if name}
    return [r for r in range(problem.resources) if has_capacities(problem, r) and r not in balanced]


def can_be_carried_out(problem: Problem, where: np.ndarray) -> bool:
    """Tell whether a plan places every task, keeps the rules, and has a wave for each move."""
    return where.min() >= 0 and is_feasible(problem, where) and not len(stuck_tasks(problem, where))


def stuck_tasks(problem: Problem, where: np.ndarray, *, is_quick: bool = False) -> np.ndarray:
    """Return the tasks whose moves fit in no wave. A quick look tries fewer sequences."""
    if problem.current is None:
        return where[:0]
    moved = moved_tasks(problem.current, where)
    if is_quick:
        return moved[_waves(problem, where, moved, is_quick=True) == NO_WAVE]
    return moved[waves_of(problem, where, enough=len(moved)) == NO_WAVE]


def waves_of(problem: Problem, where: np.ndarray, enough: int = 0) -> np.ndarray:
    """Give each of `moved_tasks` its wave, from 1, or NO_WAVE if no order was found to allow it.
    Fewer waves than `enough` are not sought."""
    assert problem.revision is not None
    moved = moved_tasks(problem.revision.current, where)
    if not problem.revision.wave_limit and not groups_by_level(problem):
        return _waves(problem, where, moved, is_quick=False)
    slots = _slots(problem, where, moved)
    needs = _waves_needed(slots, len(moved))
    fewest_waves = needs.max(initial=0)
    rng = np.random.default_rng(0)
    orders = min(_MOST_ORDERS, _MOST_MOVES_TRIED // (len(moved) + 1))
    found = []
    for attempt in range(max(orders, 1)):
        noise = rng.random(len(moved)) * fewest_waves * attempt / _MOST_ORDERS
        order = np.lexsort((needs[:, 1], needs[:, 0] + noise))
        waves = np.empty_like(order)
        timetable = _Timetable(slots, order)
        waves[order] = _waves(problem, where, moved[order], timetable, is_quick=attempt > 0)
        found.append(waves)
        stuck, count = min(map(_rank, found))
        if stuck > _FEW_STUCK or (not stuck and count <= max(math.ceil(fewest_waves), enough)):
            break
    return min(found, key=_rank)


def _rank(waves: np.ndarray) -> tuple[int, int]:
    """Fewer moves without a wave are better, and then fewer waves."""
    return int(np.count_nonzero(waves == NO_WAVE)), waves.max(initial=0)


def _waves_needed(slots: _Slots, moves: int) -> np.ndarray:
    """Give each move the waves that its two busiest slots need. More make it more urgent."""
    waves = np.bincount(slots.owners)[slots.owners] / slots.limits[slots.owners]
    waves = waves[np.lexsort((-waves, slots.moves))]
    ranks = np.arange(len(waves)) - np.searchsorted(slots.moves, slots.moves)
    needs = np.zeros((moves, 2))
    needs[slots.moves[ranks < 2], ranks[ranks < 2]] = waves[ranks < 2]
    return needs


def _slots(problem: Problem, where: np.ndarray, moved: np.ndarray) -> _Slots:
    revision = problem.revision
    assert revision is not None
    groups = tuple(group for _, groups, _ in groups_by_level(problem) for group in groups)
    members, group_of, _ = members_of(groups)
    tasks = np.concatenate([moved, moved, members])
    owners = np.concatenate([revision.current[moved], where[moved], problem.processors + group_of])
    kept = np.flatnonzero(np.isin(tasks, moved) & (owners >= 0))
    kept = kept[np.argsort(tasks[kept], kind="stable")]
    most_moves = revision.wave_limit or len(moved) + 1
    limits = np.repeat([most_moves, 1], [problem.processors, len(groups)])
    return _Slots(np.searchsorted(moved, tasks[kept]), owners[kept], limits)


def _waves(
    problem: Problem,
    where: np.ndarray,
    moved: np.ndarray,
    timetable: _Timetable | None = None,
    *,
    is_quick: bool,
) -> np.ndarray:
    """Where there is a choice, the moves that are listed last go first."""
    assert problem.current is not None
    cells = _cells(problem, problem.current, where, moved)
    rng = random.Random(0)
    # As a last resort, a processor that is overloaded now may stay as full as it is.
    lenient = [
        max(room, 0) if is_resource else room
        for room, is_resource in zip(cells.room, cells.is_resource, strict=True)
    ]
    rooms = [cells.room] if lenient == cells.room else [cells.room, lenient]
    affordable = _MOST_MOVES_TRIED // (len(moved) + 1)
    tries = min(_QUICK_TRIES, affordable // 4) if is_quick else min(_MOST_TRIES, affordable)
    longest: list[int] = []
    its_room = cells.room
    for room in rooms:
        for attempt in range(max(tries, 1)):
            # Every other try leaves the order wholly to chance.
            sequence = _sequence(cells, room.copy(), rng, helpful_first=attempt % 2 == 0)
            if len(sequence) > len(longest):
                longest = sequence
                its_room = room
            stuck = len(moved) - len(longest)
            if not stuck or not sequence or (attempt + 1) * stuck > tries * _FEW_STUCK:
                break
        if len(longest) == len(moved):
            break
    return _earliest_waves(cells, longest, its_room, timetable)


def exchanges_in_groups(
    problem: Problem, where: np.ndarray, stuck: np.ndarray
) -> Iterator[list[int]]:
    """Yield pairs of a group's `stuck` tasks of which one is bound for the domain that the other is
    in. If they exchange their destinations, that one stays. `where` may change between yields."""
    assert problem.current is not None
    waiting = set(stuck[problem.current[stuck] >= 0].tolist())
    for level, groups, _ in groups_by_level(problem):
        for group in groups:
            members = [i for i in group if i in waiting]
            for i, j in itertools.permutations(members[:_MOST_EXCHANGED], 2):
                origin = level.domain_of[problem.current[i]]
                if level.domain_of[where[j]] == origin and level.domain_of[where[i]] != origin:
                    yield [i, j]


def groups_by_level(problem: Problem) -> list[tuple[Level, Groups, Sequence[int]]]:
    """List the groups that must stay apart at each level, with their limits."""
    apart = [(processor_level(problem), problem.apart), *with_levels(problem, problem.apart_in)]
    with_limits = [(level, groups, [1] * len(groups)) for level, groups in apart if groups]
    return [*with_limits, *limited_groups_by_level(problem)]


def _total_arrivals(cells: _Cells) -> list[Any]:
    totals = [0] * len(cells.room)
    for cell, amount in itertools.chain.from_iterable(cells.takes):
        totals[cell] += amount
    return totals


def _sequence(
    cells: _Cells, room: list[Any], rng: random.Random, *, helpful_first: bool
) -> list[int]:
    """A move goes first if it keeps no other out, and else if it makes room that others need."""
    wanted = _total_arrivals(cells)
    waiting: dict[int, list[tuple[Any, int]]] = defaultdict(list)
    contested: list[tuple[float, int, int]] = []
    ready = [(move, -1) for move in range(len(cells.takes))]
    sequence = []

    def wake(cell: int) -> None:
        queue = waiting[cell]
        for _ in range(_WOKEN):
            if queue and queue[0][0] <= room[cell]:
                ready.append((heapq.heappop(queue)[1], cell))

    while ready or contested:
        has_waited = not ready
        move, woken_by = heapq.heappop(contested)[1:] if has_waited else ready.pop()
        takes = cells.takes[move]
        frees = cells.frees[move]
        lacking = [(cell, amount) for cell, amount in takes if amount > room[cell]]
        if lacking:
            cell, amount = lacking[0]
            heapq.heappush(waiting[cell], (amount, move))
        elif has_waited or all(wanted[cell] <= room[cell] for cell, _ in takes):
            sequence.append(move)
            for cell, amount in takes:
                room[cell] -= amount
                wanted[cell] -= amount
            for cell, amount in frees:
                room[cell] += amount
                wake(cell)
        else:
            helps = any(wanted[cell] > room[cell] for cell, _ in frees)
            head_start = 1 if helps and helpful_first else 0
            heapq.heappush(contested, (rng.random() - head_start, move, woken_by))
            continue
        if woken_by >= 0:
            wake(woken_by)
    return sequence


def _earliest_waves(
    cells: _Cells, sequence: list[int], room: list[Any], timetable: _Timetable | None
) -> np.ndarray:
    """A move waits for the earliest departures that make its room, and then for a wave in which its
    slots are free."""
    room = room.copy()
    waves = np.full(len(cells.takes), NO_WAVE)
    opens = [1] * len(room)  # the first wave in which each cell has that room
    departures: dict[int, list[tuple[int, Any]]] = defaultdict(list)
    for move in sequence:
        for cell, amount in cells.takes[move]:
            while room[cell] < amount and departures[cell]:
                wave, freed = heapq.heappop(departures[cell])
                room[cell] += freed
                opens[cell] = max(opens[cell], wave + 1)
            room[cell] -= amount
        wave = max((opens[cell] for cell, _ in cells.takes[move]), default=1)
        if timetable:
            wave = timetable.book(move, wave)
        waves[move] = wave
        for cell, amount in cells.frees[move]:
            heapq.heappush(departures[cell], (wave, amount))
    return waves


class _Changes(NamedTuple):
    """Some moves, each with the cell that it takes room in or frees, and the amount."""

    moves: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray


def _cells(problem: Problem, current: np.ndarray, where: np.ndarray, moved: np.ndarray) -> _Cells:
    cells = _Cells([], [], [[] for _ in moved], [[] for _ in moved])
    kinds = [(True, each) for each in _resource_cells(problem, current, where, moved)]
    kinds += [(False, each) for each in _group_cells(problem, current, where, moved)]
    for is_resource, (room, takes, frees) in kinds:
        is_tight = sums_by(takes.cells, Fixed(takes.amounts), len(room)).units > room
        number = len(cells.room) + is_tight.cumsum() - 1
        cells.room.extend(room[is_tight].tolist())
        cells.is_resource.extend([is_resource] * int(is_tight.sum()))
        for (moves, at, amounts), lists in ((takes, cells.takes), (frees, cells.frees)):
            kept = is_tight[at] & (amounts > 0)
            columns = moves[kept].tolist(), number[at[kept]].tolist(), amounts[kept].tolist()
            for move, cell, amount in zip(*columns, strict=True):
                lists[move].append((cell, amount))
    return cells


def _resource_cells(
    problem: Problem, current: np.ndarray, where: np.ndarray, moved: np.ndarray
) -> Iterator[tuple[np.ndarray, _Changes, _Changes]]:
    is_placed = current >= 0
    moves = np.arange(len(moved))
    for r in physical_resources(problem):
        capacities, is_unlimited = without_infinities(written_capacities(problem, r))
        demands = demands_of(problem, r)
        old, new, limits = (
            a.units for a in comparable(demands.at(current), demands.at(where), capacities)
        )
        limits = limits * (1 + LOAD_TOLERANCE) if limits.dtype.kind == "f" else limits
        room = limits - sums_by(current[is_placed], Fixed(old[is_placed]), len(limits)).units
        if is_unlimited is not None:
            new = np.where(is_unlimited[where], 0, new)
        takes = _Changes(moves, where[moved], new[moved])
        frees = _Changes(moves, current[moved].clip(0), np.where(is_placed, old, 0)[moved])
        yield room, takes, frees


def _group_cells(
    problem: Problem, current: np.ndarray, where: np.ndarray, moved: np.ndarray
) -> Iterator[tuple[np.ndarray, _Changes, _Changes]]:
    """A task that stays within its domain takes no new place there."""
    move_of = np.full(problem.tasks, -1)
    move_of[moved] = np.arange(len(moved))
    for level, groups, limits in groups_by_level(problem):
        tasks, group_of, _ = members_of(groups)
        width = len(level.labels)
        is_placed = current[tasks] >= 0
        moves = move_of[tasks]
        places = level.domain_of[np.array([current[tasks].clip(0), where[tasks]])]
        keys, numbers = np.unique(group_of * width + places, return_inverse=True)
        old, new = numbers.reshape(2, -1)
        room = np.array(limits)[keys // width] - np.bincount(old[is_placed], minlength=len(keys))
        goes = (moves >= 0) & ((old != new) | ~is_placed)
        takes = _Changes(moves[goes], new[goes], np.ones(goes.sum(), int))
        yield room, takes, _Changes(moves[goes], old[goes], is_placed[goes].astype(int))
