"""The temperature that all regions share. Annealing needs one cooling over many rounds.

The plan is first heated until it has melted a little: its cost has risen by some share. It is then
cooled so that the rate at which moves uphill raise its cost falls steadily. So units do not matter,
nor how widely the links' weights differ.
"""

from typing import Any

import numpy as np

from islands.compiled.arrays import record_type
from islands.search.regions.tuning import RegionTuning

COOLING = record_type(
    temperature="f8",
    hot="f8",  # the temperature at which the plan last melted
    heating="i8",  # rounds that are left for that; 0 while it cools
    first_climbing="f8",
)
# Heating ends after so many rounds, even if the plan has not melted: it may be unable to.
_HEATING_ROUNDS = 40


def begin(cooling: Any) -> None:
    cooling["temperature"], cooling["heating"] = cooling["hot"] / 3, _HEATING_ROUNDS
    cooling["first_climbing"] = 0


def heat(cooling: Any, melted: float, mean_rise: float) -> None:
    """Set the next round's temperature. `melted` is the share of the wanted rise that there is."""
    cooling["heating"] = 0 if melted >= 1 else cooling["heating"] - 1
    if not cooling["heating"]:
        cooling["hot"] = cooling["temperature"]
    elif cooling["temperature"]:
        cooling["temperature"] *= 1.7 if melted < 0.1 else 1.15
    else:
        cooling["temperature"] = mean_rise / 30


def cool(cooling: Any, tuning: RegionTuning, elapsed: float, climbing: float) -> None:
    """Set the temperature for a round that ends when the share `elapsed` of the cooling has."""
    cooling["first_climbing"] = first = cooling["first_climbing"] or climbing
    if elapsed > 1 - tuning.quench:
        cooling["temperature"] *= 0.6 * (elapsed < 1 - tuning.quench / 3)
    else:
        wanted = first * tuning.last_climbing ** (elapsed / (1 - tuning.quench))
        cooling["temperature"] *= np.clip((wanted / (climbing + 1e-9)) ** 0.25, 0.7, 1.05)
