"""Every operator of the memetic search."""

from islands.search.memetic.annealing import Annealing
from islands.search.memetic.chains.operator import Chains
from islands.search.memetic.expansion import Expansion
from islands.search.memetic.fusion import Fusion
from islands.search.memetic.multilevel.operator import Multilevel
from islands.search.memetic.operator import Operator
from islands.search.memetic.ruin.operator import Ruin
from islands.search.memetic.tabu import Tabu

OPERATORS: tuple[type[Operator], ...] = (
    Annealing,
    Tabu,
    Fusion,
    Expansion,
    Multilevel,
    Ruin,
    Chains,
)
