"""The number of random problems that a property test draws.

The suite draws few, to be quick. `ISLANDS_TEST_DRAWS=4` multiplies each number by four.
"""

import os

FACTOR = int(os.environ.get("ISLANDS_TEST_DRAWS", "1"))


def draws(count, first=0):
    """Return the seeds of a test's problems."""
    return range(first, first + count * FACTOR)
