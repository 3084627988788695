"""The algorithms by name, and the options that they bring."""

from islands.search.algorithm import Algorithm
from islands.search.custom.settings import Custom, Evolve
from islands.search.memetic.settings import Memetic
from islands.search.paper.settings import Paper

ALGORITHMS: dict[str, Algorithm] = {"paper": Paper(), "memetic": Memetic()}
OPTIONS = {name: option for each in ALGORITHMS.values() for name, option in each.options.items()}


def algorithm_for(choice: str | Evolve) -> Algorithm:
    return Custom(choice) if callable(choice) else ALGORITHMS[choice]
