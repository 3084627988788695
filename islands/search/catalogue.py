"""The algorithms by name, and the options that they bring."""

from collections.abc import Iterable

from islands.search.algorithm import Algorithm
from islands.search.custom.settings import Custom, Evolve
from islands.search.memetic.settings import Memetic
from islands.search.mixed import Mixed
from islands.search.paper.settings import Paper

ALGORITHMS: dict[str, Algorithm] = {"paper": Paper(), "memetic": Memetic()}
OPTIONS = {name: option for each in ALGORITHMS.values() for name, option in each.options.items()}


def algorithm_for(choice: str | Evolve) -> Algorithm:
    return Custom(choice) if callable(choice) else ALGORITHMS[choice]


def algorithm_of_islands(choices: Iterable[str | Evolve]) -> Algorithm:
    distinct: list[str | Evolve] = []
    for choice in choices:
        distinct += [choice] * (choice not in distinct)
    algorithms = [algorithm_for(each) for each in distinct]
    return algorithms[0] if len(distinct) == 1 else Mixed(distinct, algorithms)
