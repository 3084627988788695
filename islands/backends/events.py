"""What an actor pool reports."""

from typing import Any, NamedTuple


class Counted(NamedTuple):
    cpus: int


class Answered(NamedTuple):
    worker: int
    value: Any


class Died(NamedTuple):
    worker: int
    cause: str


class Failed(NamedTuple):
    """The pool is gone, or never opened."""

    cause: str


Event = Counted | Answered | Died | Failed
