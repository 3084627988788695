"""A stream of numbers separated by white space, as the benchmark formats are."""

import contextlib
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from islands.errors import InputError, quoted
from islands.formats.text.files import blaming
from islands.formats.text.notation import check_marks, looks_numeric, parse_number
from islands.problem.numbers.fixed_point import MAX_MAGNITUDE, Fixed, from_decimals, largest

_COMMENT = re.compile(r"(#|//|%).*")


def without_comments(text: str) -> str:
    return _COMMENT.sub("", text) if any(mark in text for mark in "#/%") else text


class Numbers:
    """This reader hands out a text's numbers in order, and every error names the line."""

    def __init__(self, text: str) -> None:
        self._text = _spaced(_without_title(without_comments(text)))
        self._integers = plain_integers(self._text)
        self._words = self._text.split() if self._integers is None else []
        self._count = len(self._words if self._integers is None else self._integers)
        self._next = 0
        if self._integers is None:
            marked = ((f"line {n}", w) for n, w in self._by_line() if "." in w or "," in w)
            check_marks(marked, point_is_usual=";" not in text)

    @property
    def remaining(self) -> int:
        return self._count - self._next

    def place(self, back: int = 0) -> str:
        """Return the line of the next number, or of the one `back` before it."""
        index = min(self._next - back, self._count - 1)
        for number, line in enumerate(self._text.split("\n"), 1):
            index -= len(line.split())
            if index < 0:
                return f"line {number}"
        return "line 1"

    def leading_integers(self, count: int) -> list[int]:
        """Look at up to the given number of whole numbers, without taking them."""
        if self._integers is not None:
            return self._integers[:count].tolist()
        return [int(word) for word in self._words[:count] if re.fullmatch("[0-9]{1,18}", word)]

    def upcoming_integers(self) -> np.ndarray:
        """Look at all that is left, up to the first word that is no whole number."""
        if self._integers is not None:
            return self._integers[self._next :]
        values = []
        with contextlib.suppress(InputError):
            for value in map(parse_number, self._words[self._next :]):
                if not -MAX_MAGNITUDE < value < MAX_MAGNITUDE or value % 1:
                    break
                values.append(int(value))
        return np.array(values, np.int64)

    def skip(self, count: int) -> None:
        self._next += count

    def peek(self) -> str:
        return self._words[self._next] if self._words and self.remaining else ""

    def take(self, count: int, what: str) -> Fixed:
        left = self.remaining
        if self._integers is not None:
            values = Fixed(self._integers[self._next : self._next + count])
            self._next += len(values.units)
        else:
            values = self._parse(count, what)
        if count > left:
            noun = "number" if count == 1 else "numbers"
            raise InputError(
                f"{self.place()}: the file ends early: {what} need {count:,} "
                f"{noun}, and it has {left:,} more"
            )
        return values

    def _parse(self, count: int, what: str) -> Fixed:
        values: list[int | Decimal] = []
        try:
            for word in self._words[self._next : self._next + count]:
                values.append(parse_number(word))
                self._next += 1
        except InputError as error:
            raise InputError(f"{self.place()}, in {what}: {error}") from None
        with blaming(what):
            return from_decimals(values)

    def integers(self, count: int, what: str) -> list[int]:
        values = self.take(count, what)
        if values.decimals or not values.exact:
            raise InputError(
                f"{self.place(count)}: {what} must be whole numbers, and not too large"
            )
        return values.units.tolist()

    def finish(self) -> None:
        if self.remaining:
            place = self.place()
            left = self.remaining
            if self.peek() and not looks_numeric(self.peek()):
                raise InputError(f"{place}: {quoted(self.peek())} is left over after the data")
            raise InputError(
                f"{place}: {left:,} number{'s are' if left > 1 else ' is'} left over after the "
                "data; check the sizes in the header"
            )

    def _by_line(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self._text.split("\n"), 1):
            for word in line.split():
                yield number, word


def _without_title(text: str) -> str:
    """Blank the leading lines that start with a word, keeping the line numbers."""
    title = re.match(r"""(?:[\s,;]*["']?[^\W\d_].*\n)+""", text)
    return "\n" * title[0].count("\n") + text[title.end() :] if title else text


def _spaced(text: str) -> str:
    """Turn separators into spaces. The header holds whole numbers, so its commas are separators."""
    if ";" in text:
        separator = ";"
    elif "," in text and re.search(r"\A\s*.*,|,[^\s,]*,|,\s", text):
        separator = ","
    else:
        return text
    return text.replace(separator, " ").replace('"', " ")


def plain_integers(text: str) -> np.ndarray | None:
    if not text.isascii() or not text or text.isspace():
        return None
    data = text.encode()
    if data.translate(None, b"0123456789- \t\n") or re.search(rb"-(?![0-9])|-(?<=[0-9]-)", data):
        return None
    values = np.fromstring(data, dtype=np.int64, sep=" ")
    return values if largest(values) < MAX_MAGNITUDE else None
