"""The signals that ask a process to stop."""

import os
import signal
import sys
from functools import partial

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def reset_signals_in_forks() -> None:
    """Keep this process's handlers from its forks: a user's process pool ends its members with
    SIGTERM, and waits for them."""
    if sys.platform == "win32":
        return
    # Python drops a signal that reaches a fork in its first moments, so they are held back.
    block = partial(signal.pthread_sigmask, signal.SIG_BLOCK, STOP_SIGNALS)
    unblock = partial(signal.pthread_sigmask, signal.SIG_UNBLOCK, STOP_SIGNALS)

    def reset() -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        unblock()

    os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=reset)
