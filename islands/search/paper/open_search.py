"""The GA with other operators, or with a user's own cost, as a `Search`."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from islands.compiled.jit import compile_for
from islands.errors import AlgorithmError
from islands.problem.form.search_problem import SearchProblem
from islands.problem.scoring import compile_scoring
from islands.search.algorithm import Budget, Search
from islands.search.paper.asynchronous_island import AsynchronousIsland
from islands.search.paper.island import forget_unless_elite_stays, laid_out_islands, state_of
from islands.search.paper.offspring import COST, FAULT, new_offspring
from islands.search.paper.open_generation import proceed
from islands.search.paper.settings import PaperSettings
from islands.search.paper.user_operators import STEP_OF, Driver, driver_for, operator_failure
from islands.search.population.arrays import Populations
from islands.search.user_functions import name_of

_SETTING_OF = {step: setting for setting, step in STEP_OF.items()}


class OpenSearch(Search):
    def __init__(
        self,
        problem: SearchProblem,
        kinds: Sequence[PaperSettings],
        populations: Populations,
        start: np.ndarray | None,
    ) -> None:
        self._problem = problem
        self._own_cost = kinds[0].own_cost
        self._populations = populations
        self._kind = populations.kind
        self._asynchronous = []
        if self._own_cost and self._own_cost.queue and self._own_cost.is_asynchronous:
            rows = range(len(self._kind))
            self._asynchronous = [AsynchronousIsland(problem, self._own_cost, k) for k in rows]
        self._operators = [each.user_operators for each in kinds]
        costs, self._islands = laid_out_islands(problem, kinds, populations, start)
        self._offspring = new_offspring(problem, kinds, populations)
        self._arrays = costs, self._islands, self._offspring
        compile_for(proceed, *self._arrays, 0, 0, Budget(0, 0, 0))
        if self._own_cost:
            compile_scoring(problem)
        # The user's operators draw from one generator, which takes on each island's state in turn.
        self._rng = np.random.Generator(np.random.SFC64(0))
        streams = [np.random.SFC64(seed).state for seed in populations.status["rng"].tolist()]
        self._streams = np.array([_row_of(each) for each in streams], np.uint64)
        self.state = state_of(self._islands) | {"streams": self._streams}

    @cached_property
    def _drivers(self) -> list[Driver]:
        arguments = (*self._arrays, 0, 0, Budget(0, 0, 0))
        return [driver_for(each, arguments) for each in self._operators]

    def warm_up(self) -> None:
        assert self._drivers  # the first use compiles them

    def advance(self, k: int, until: int, budget: Budget) -> None:
        generator = self._rng.bit_generator
        has_user_operators = bool(self._operators[self._kind[k]])
        if has_user_operators:
            generator.state = _generator_state(self._streams[k])
        if self._asynchronous and self._populations.status["generation"][k] >= 0:
            self._advance_without_waiting(k, budget)
        else:
            self._advance_by_generations(k, until, budget)
        if has_user_operators:
            self._streams[k] = _row_of(generator.state)

    def _advance_by_generations(self, k: int, until: int, budget: Budget) -> None:
        offspring = self._offspring
        while self._drive(k, until, budget) == COST:
            assert self._own_cost is not None
            plans = offspring.genes[: offspring.request["count"]]
            offspring.answers[: len(plans)] = self._own_cost.scores(self._problem, plans, k)

    def _advance_without_waiting(self, k: int, budget: Budget) -> None:
        """Go on until the next generation, or the deadline."""
        island = self._asynchronous[k]
        offspring = self._offspring
        status = self._populations.status[k]
        rules = self._populations.rules[k]
        children = self._populations.workspace.offspring[: rules["population"] - rules["elite"]]
        until = int(status["generation"]) + 1
        while status["generation"] < until:
            if island.has_scored(len(children)):
                status["evaluations"] += island.hand_back(offspring, children)
                self._drive(k, until, budget)
            elif not island.needs_children:
                island.wait()
            elif island.brood:
                island.send()
            elif self._drive(k, until, budget) == COST:
                # They count once they have come back.
                status["evaluations"] -= offspring.request["count"]
                island.take_brood(offspring, children)
            if time.perf_counter_ns() >= budget.deadline:
                return

    def note_replaced(self, k: int, count: int) -> None:
        forget_unless_elite_stays(self._islands, k, count)

    def _drive(self, k: int, until: int, budget: Budget) -> int:
        drive = self._drivers[self._kind[k]]
        try:
            awaited = drive((*self._arrays, k, until, budget), self._offspring, self._rng)
        except (Exception, SystemExit) as error:
            setting = _SETTING_OF[int(self._offspring.request["awaited"])]
            function = self._operators[self._kind[k]][setting].function
            raise operator_failure(setting, function, error) from None
        if awaited == FAULT:
            raise self._fault(k)
        return awaited

    def _fault(self, k: int) -> AlgorithmError:
        request = self._offspring.request
        setting = _SETTING_OF[request["awaited"]]
        position = request["position"]
        value = request["value"]
        name = name_of(self._operators[self._kind[k]][setting].function)
        if setting == "select":
            return AlgorithmError(
                f"{name} left chosen[{position}] at {value}; it must fill chosen with indexes from "
                f"0 to {request['population'] - 1}"
            )
        return AlgorithmError(
            f"{name} left gene {position} at {value}, which is out of range: processors count from "
            f"0 to {self._problem.processors - 1}"
        )


def _row_of(state: Mapping[str, Any]) -> list[int]:
    """Flatten a generator's state into numbers that a checkpoint can hold."""
    return [*state["state"]["state"].tolist(), state["has_uint32"], state["uinteger"]]


def _generator_state(row: np.ndarray) -> dict[str, Any]:
    spare = {"has_uint32": int(row[4]), "uinteger": int(row[5])}
    return {"bit_generator": "SFC64", "state": {"state": row[:4]}, **spare}
