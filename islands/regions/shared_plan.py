"""One plan that all islands improve, in rounds (after Taillard and Voss's POPMUSIC, 2002).

In a round, the plan is partitioned into regions, each island improves its own with the rest held
fixed, and the results are merged. This side partitions and merges, beside the run's controller.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.config import RunConfig
from islands.compiled.arrays import record_type
from islands.compiled.compiling import side_by_side
from islands.options.checks import NO_LIMIT
from islands.problem.form.search_problem import SearchProblem
from islands.problem.scoring import Scored, compile_counting, compile_scoring, counted, scored
from islands.regions.cooling import Cooling
from islands.regions.methods import Effort, Outcome, RegionMethod, methods_for
from islands.regions.partition import Partition, compile_partitioning, partition_of
from islands.regions.phases import ISLANDS, Phases, RunStanding, lead_of
from islands.search.algorithm import State
from islands.search.exact.bounds import least_score
from islands.search.layouts import layout_of
from islands.search.population.arrays import HISTORY_ROWS, SAMPLE
from islands.search.population.encoding import SCORE, UNSCORED, encoding_of, pack, unpack

# A checkpoint's arrays of this prefix are the shared plan's, and have no row for each island.
_PREFIX = "shared."
# A run of unknown length is shared out in stretches of at most this number of generations.
_LONGEST_STRETCH = 400
_STATUS = record_type(
    rounds="i8",
    generations="f8",  # that the rounds have been worth, for each island
    evaluations="i8",
    best_score="i8",
    improved_at="i8",
    seconds_to_best="f8",
    clock="f8",  # what the islands' own clocks would show after the last round
    islands_are_behind="?",  # whether their clocks have yet to be set to that
    samples="i8",
)
# When a sample of the history was taken: the round, and the islands' own generation.
_MOMENT = record_type(round="i8", generation="f8")
# As `costed_rounds`, in a trial. More notice later that it has won.
_COSTED_TRIAL_ROUNDS = 4


class Round(NamedTuple):
    number: int
    method: int
    partition: Partition
    effort: Effort  # for each island, over all its regions


class SharedPlan:
    @side_by_side()
    def __init__(self, problem: SearchProblem, config: RunConfig, run: int, state: State) -> None:
        self._problem = problem
        self._config = config
        self._run = run
        self._methods = methods_for(
            problem, config.algorithm, config.regions.methods, config.kinds[0]
        )
        self._tuning = self._methods[0].tuning
        self._encoding = encoding_of(problem)
        self.ceiling = problem.score_ceiling
        self._floor = layout_of(problem, least_score)
        self._is_timed = config.time_limit < math.inf and config.generations == NO_LIMIT
        self._phases = Phases(config, [each.anneals for each in self._methods])
        self._cooling = Cooling(self._phases, config.settings.islands, self._is_timed)
        self._arrays = self._phases.state | {
            "status": np.zeros(1, _STATUS),
            "cooling": self._cooling.array,
            "where": np.zeros(problem.tasks, np.uint16),
            "best": np.zeros(problem.tasks, np.uint16),
            "history": np.zeros(HISTORY_ROWS // 2, SAMPLE),
            "sampled_at": np.zeros(HISTORY_ROWS // 2, _MOMENT),
        }
        self.status: Any = self._arrays["status"][0]
        self._phase = self._phases.phase
        self.status["best_score"] = UNSCORED
        for name, array in self._arrays.items():
            array[...] = state.get(_PREFIX + name, array)
        self._scored: Scored | None = None
        compile_partitioning(problem)
        compile_scoring(problem)
        compile_counting(problem)

    def state(self) -> State:
        return {_PREFIX + name: array.copy() for name, array in self._arrays.items()}

    def best(self) -> np.ndarray:
        return pack(self._encoding, self._arrays["best"], int(self.status["best_score"]))

    def add_to(self, summary: State, evaluations: int) -> None:
        """Count the rounds in the summary of the islands, each of which has had this plan."""
        status = summary["status"]
        own = self.status
        status["generation"] += int(own["generations"] + 1e-6)
        status["evaluations"] += (evaluations + np.arange(len(status))) // len(status)
        if not own["samples"]:
            return
        samples = self._arrays["history"][: own["samples"]]
        # The best plan may have come from an island since.
        if samples[-1]["best"] == float(own["best_score"]):
            is_behind = status["best_score"] >= own["best_score"]
            summary["best"][is_behind] = self.best()
            for name in ("best_score", "improved_at", "seconds_to_best"):
                status[name][is_behind] = own[name]
        for island, history in zip(status, summary["history"], strict=True):
            both = self._interleaved(history[: island["samples"]], samples)
            count = min(len(both), len(history))
            island["samples"] = count
            history[:count] = both[np.linspace(0, len(both) - 1, count).astype(int)]

    def _interleaved(self, island_samples: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Make one history of an island's samples and those of the rounds."""
        both = np.append(island_samples, samples)
        if self._is_timed or self._config.is_asynchronous:
            moments = both["seconds"]
        else:
            # Without a clock in the run's rules, the order must not depend on one.
            generations = self._arrays["sampled_at"]["generation"][: len(samples)]
            moments = np.append(island_samples["generation"], generations)
        both = both[np.argsort(moments, kind="stable")]
        both["best"] = np.fmin.accumulate(both["best"])
        for name in ("generation", "evaluations"):
            both[name] = np.maximum.accumulate(both[name])
        return both

    def moment(self, seconds: float, generation: float) -> float:
        """Give the time in the unit that phases are measured in."""
        return seconds if self._is_timed else generation

    @property
    def is_with_the_islands(self) -> bool:
        return bool(self._phase["method"] == ISLANDS)

    @property
    def is_annealing(self) -> bool:
        return not self.is_with_the_islands and self._methods[self._phase["method"]].anneals

    @property
    def awaits_a_plan(self) -> bool:
        return bool(self._phase["score_before"] == UNSCORED)

    def take_offer(self) -> np.ndarray | None:
        """Give the best plan, once, if the islands are to take it up."""
        is_offered = self._phase["offers_its_plan"]
        self._phase["offers_its_plan"] = False
        return self.best() if is_offered else None

    def phase_end(self) -> tuple[float, int]:
        """Give the second, and the islands' own generation, at which their phase ends."""
        if self._is_timed:
            return float(self._phase["end"]), NO_LIMIT
        return math.inf, math.ceil(self._phase["end"] - self.status["generations"] - 1e-6)

    def has_phase_ended(self, seconds: float, generation: float) -> bool:
        if self.is_annealing and self._phases.has_trial_won(self.status["best_score"], self._floor):
            return True
        return bool(self.moment(seconds, generation) >= self._phase["end"] - 1e-6)

    def begin_phase(
        self, seconds: float, generation: float, islands_best: np.ndarray, is_ready: bool
    ) -> None:
        status = self.status
        phase = self._phase
        config = self._config
        now = self.moment(seconds, generation)
        score = int(islands_best[SCORE])
        if now >= phase["last"] - 1e-6:
            last = min(now + min(2 * config.stall, _LONGEST_STRETCH), config.generations)
            self._phases.share_out(now, max(self.moment(config.time_limit, last), now + 1e-3))
        if score < status["best_score"]:
            self._arrays["best"][:] = unpack(self._encoding, islands_best)
            status["best_score"] = score
        self._phases.begin_next(
            RunStanding(now, is_ready, int(status["best_score"]), score, self._floor)
        )
        self._arrays["where"][:] = self._arrays["best"]
        self._scored = None
        if self.is_annealing:
            self._cooling.begin()

    def next_round(self, seconds: float, generation: float) -> Round:
        settings = self._config.settings
        number = int(self.status["rounds"])
        method = self._methods[self._phase["method"]]
        effort = self._effort(method, seconds, generation)
        rng = np.random.default_rng([settings.seed, self._run, number])
        if self._scored is None:
            self._scored = scored(self._problem, self._arrays["where"].copy())
        shape = method.partition_shape(settings.islands)
        partition = partition_of(self._problem, self._scored, shape, rng)
        return Round(number, int(self._phase["method"]), partition, effort)

    def _effort(self, method: RegionMethod, seconds: float, generation: float) -> Effort:
        config = self._config
        cooling = self._cooling
        seconds_left = config.time_limit - seconds
        if not method.anneals:
            generations = method.round_generations(config.interval)
            if not self._is_timed:
                # Such a round is of no use unless it is whole, so it may outlast its phase.
                generations = min(generations, config.generations - generation)
            return Effort(generations, seconds_left)
        phase_left = self._phase["end"] - self.moment(seconds, generation)
        length = min(cooling.round_length(method), phase_left)
        if self._is_timed:
            return Effort(math.inf, length, cooling.temperature, cooling.splits(method))
        return Effort(length, seconds_left, cooling.temperature)

    def merge(self, round_: Round, outcomes: Sequence[tuple[int, Outcome]]) -> bool:
        """Put each region's best outcome into the plan, and tell whether it is a new best."""
        status = self.status
        before = round_.partition.plan
        ranked = sorted(outcomes, key=lambda each: each[1].gain)
        best_by_region = dict(ranked)
        where = _merged(before, best_by_region.values())
        if self._can_put_off_costing():
            after = counted(self._problem, where, UNSCORED)
        else:
            after = scored(self._problem, where)
            worst_allowed = self.ceiling if self.is_annealing else before.score
            if after.score > worst_allowed:
                # Gains need not add where a link joins two regions. One alone is sure.
                _, best_outcome = ranked[-1]
                alone = scored(self._problem, _merged(before, [best_outcome]))
                after = min(alone, before, key=lambda each: each.score)
        self._arrays["where"][:] = after.where
        self._scored = after
        worth = round_.effort.generations
        if math.isinf(worth):  # the round went by the clock
            total = sum(outcome.generations for _, outcome in outcomes)
            worth = min(total / self._config.settings.islands, 1e6)
        status["generations"] += worth
        status["evaluations"] += sum(outcome.evaluations for _, outcome in outcomes)
        status["rounds"] += 1
        return self._keep_if_best(after)

    def end_phase(self) -> bool:
        """Cost the plan that a phase of rounds has left, and tell whether it is a new best."""
        if self._scored is None or self._scored.score == UNSCORED:
            self._scored = scored(self._problem, self._arrays["where"].copy())
        return self._keep_if_best(self._scored)

    def _can_put_off_costing(self) -> bool:
        """Tell whether this round's plan can go without a score. Costing keeps all islands waiting,
        and a cooling needs no score, since regions keep every rule but a limit on the total."""
        period = _COSTED_TRIAL_ROUNDS if self._phase["is_trial"] else self._tuning.costed_rounds
        return (
            self.is_annealing
            and not self._cooling.is_heating
            and self._problem.cost_limit is None
            and self.status["rounds"] % period > 0
        )

    def _keep_if_best(self, plan: Scored) -> bool:
        is_best = bool(plan.score < self.status["best_score"])
        if is_best:
            self._arrays["best"][:] = plan.where
            self.status["best_score"] = plan.score
        return is_best

    def note_best(self, seconds: float, generation: float, evaluations: int) -> None:
        """Record when the best plan was found. Samples grow a fifth further apart each time."""
        status = self.status
        moments = self._arrays["sampled_at"]
        status["seconds_to_best"] = seconds
        status["improved_at"] = int(generation)
        count = int(status["samples"])
        rounds = moments["round"]
        if count < 2 or (count < len(moments) and rounds[count - 1] > 1.2 * rounds[count - 2]):
            count += 1
            status["samples"] = count
        moments[count - 1]["round"] = status["rounds"]
        moments[count - 1]["generation"] = generation - status["generations"] + 1e-6
        sample = self._arrays["history"][count - 1]
        sample["generation"] = int(generation)
        sample["seconds"] = seconds
        sample["best"] = status["best_score"]
        sample["mean"] = status["best_score"]
        sample["evaluations"] = evaluations // self._config.settings.islands

    def adjust_temperature(
        self, round_: Round, outcomes: Sequence[Outcome], now: float, took: float
    ) -> None:
        """Heat or cool after a round that took some seconds, and ended at the moment `now`."""
        effort = round_.effort
        if self._is_timed:
            copying = sum(outcome.copying for outcome in outcomes) / len(outcomes)
            self._cooling.note_overhead(
                took - effort.seconds, effort.seconds * copying / effort.splits
            )
        step = self.moment(effort.seconds, effort.generations)
        if not self._cooling.is_heating:
            self._cooling.cool(outcomes, now + step)
            return
        assert self._scored is not None
        rise = lead_of(int(self.status["best_score"]), self._scored.score, self._floor)
        self._cooling.heat(self._methods[round_.method], outcomes, rise, now, step)


def _merged(plan: Scored, outcomes: Iterable[Outcome]) -> np.ndarray:
    where = plan.where.copy()
    for outcome in outcomes:
        where[outcome.tasks] = outcome.where
    return where
