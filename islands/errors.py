"""The errors that users see, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable
from decimal import Decimal
from typing import Any


class IslandsError(Exception):
    """A job could not be done. The message says why, and needs no traceback. If the job had
    begun, `result` holds its finished runs, and the best so far of the others."""

    result: Any = None


class InputError(IslandsError, ValueError):
    """A file, a setting or an argument is wrong."""


class AlgorithmError(InputError):
    """A user's own function failed. Trying again cannot help, so it ends the job."""


class NotWritten(IslandsError):
    """A job is finished, and one of its files could not be written. `result` holds its answer."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a job. `result` holds its finished runs, and the best so far of the others."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


class AboutToCompile(BaseException):
    """A worker breaks off a call to say that it will take long, and is then called again."""


class InputWarning(UserWarning):
    """A notice of something that does not change the answer, such as a setting without effect."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def quoted(value: object) -> str:
    """Return a user's value, short and with control characters escaped, for a message."""
    text = str(value) if isinstance(value, Decimal) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or a short list of
    all."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word), choices, n=1)
    if nearest:
        return f"; did you mean {quoted(nearest[0])}?"
    return f"; choose from {', '.join(map(quoted, choices))}" if 0 < len(choices) <= 12 else ""
