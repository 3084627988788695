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
from islands.regions.methods import Effort, Outcome, methods_for
from islands.regions.partition import Partition, compile_partitioning, partition_of
from islands.regions.phases import ISLANDS, Phases, Standing, lead_of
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
    islands_are_behind="?",  # whether they have yet to hear of that time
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
        # The best plan may have come from an island since.
        if (samples := self._arrays["history"][: own["samples"]])[-1]["best"] == float(
            own["best_score"]
        ):
            is_behind = status["best_score"] >= own["best_score"]
            summary["best"][is_behind] = self.best()
            for name in ("best_score", "improved_at", "seconds_to_best"):
                status[name][is_behind] = own[name]
        generations = self._arrays["sampled_at"]["generation"][: len(samples)]
        goes_by_time = self._is_timed or self._config.is_asynchronous
        for island, history in zip(status, summary["history"], strict=True):
            both = np.append(own_samples := history[: island["samples"]], samples)
            moments = np.append(own_samples["generation"], generations)
            # Without a clock in the run's rules, the order must not depend on one.
            both = both[np.argsort(both["seconds"] if goes_by_time else moments, kind="stable")]
            both["best"] = np.fmin.accumulate(both["best"])
            for name in ("generation", "evaluations"):
                both[name] = np.maximum.accumulate(both[name])
            island["samples"] = count = min(len(both), len(history))
            history[:count] = both[np.linspace(0, len(both) - 1, count).astype(int)]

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
        return bool((seconds if self._is_timed else generation) >= self._phase["end"] - 1e-6)

    def begin_phase(
        self, seconds: float, generation: float, islands_best: np.ndarray, is_ready: bool
    ) -> None:
        status = self.status
        phase = self._phase
        config = self._config
        now = seconds if self._is_timed else generation
        score = int(islands_best[SCORE])
        if now >= phase["last"] - 1e-6:
            last = min(now + min(2 * config.stall, _LONGEST_STRETCH), config.generations)
            self._phases.share_out(
                now, max(config.time_limit if self._is_timed else last, now + 1e-3)
            )
        if score < status["best_score"]:
            self._arrays["best"][:] = unpack(self._encoding, islands_best)
            status["best_score"] = score
        self._phases.begin_next(
            Standing(now, is_ready, int(status["best_score"]), score, self._floor)
        )
        self._arrays["where"][:] = self._arrays["best"]
        self._scored = None
        if self.is_annealing:
            self._cooling.begin()

    def next_round(self, seconds: float, generation: float) -> Round:
        phase = self._phase
        number = int(self.status["rounds"])
        method = self._methods[phase["method"]]
        config = self._config
        effort = Effort(method.round_generations(config.interval), config.time_limit - seconds)
        left = phase["end"] - generation
        if method.anneals:
            step = self._cooling.round_length(method)
            if self._is_timed:
                effort = Effort(
                    math.inf, min(step, phase["end"] - seconds), splits=self._cooling.splits(method)
                )
            else:
                effort = effort._replace(generations=step)
            effort = effort._replace(temperature=self._cooling.temperature)
        if not self._is_timed:
            # Another algorithm's round is of no use unless it is whole.
            left = left if method.anneals else config.generations - generation
            effort = effort._replace(generations=min(effort.generations, left))
        rng = np.random.default_rng([config.settings.seed, self._run, number])
        self._scored = self._scored or scored(self._problem, self._arrays["where"].copy())
        partition = partition_of(
            self._problem, self._scored, method.partition_shape(config.settings.islands), rng
        )
        return Round(number, int(phase["method"]), partition, effort)

    def merge(self, round_: Round, outcomes: Sequence[tuple[int, Outcome]]) -> bool:
        """Put each region's best outcome into the plan, and tell whether it is a new best."""
        status = self.status
        before = round_.partition.plan
        ranked = sorted(outcomes, key=lambda each: each[1].gain)
        where = _merged(before, dict(ranked).values())
        if self._can_put_off_costing():
            after = counted(self._problem, where, UNSCORED)
        elif (after := scored(self._problem, where)).score > (
            self.ceiling if self.is_annealing else before.score
        ):
            # Gains need not add where a link joins two regions. One alone is sure.
            alone = scored(self._problem, _merged(before, [ranked[-1][1]]))
            after = min(alone, before, key=lambda each: each.score)
        self._arrays["where"][:] = after.where
        self._scored = after
        worth = sum(outcome.generations for _, outcome in outcomes) / self._config.settings.islands
        status["generations"] += (
            min(worth, 1e6) if math.isinf(round_.effort.generations) else round_.effort.generations
        )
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
        tuning = self._tuning
        is_trial = self._phase["is_trial"]
        return (
            self.is_annealing
            and not self._cooling.is_heating
            and self._problem.cost_limit is None
            and self.status["rounds"] % (_COSTED_TRIAL_ROUNDS if is_trial else tuning.costed_rounds)
            > 0
        )

    def _keep_if_best(self, plan: Scored) -> bool:
        if is_best := plan.score < self.status["best_score"]:
            self._arrays["best"][:] = plan.where
            self.status["best_score"] = plan.score
        return bool(is_best)

    def note_best(self, seconds: float, generation: float, evaluations: int) -> None:
        """Record when the best plan was found. Samples grow a fifth further apart each time."""
        status = self.status
        moments = self._arrays["sampled_at"]
        status["seconds_to_best"], status["improved_at"] = seconds, int(generation)
        count = int(status["samples"])
        rounds = moments["round"]
        score = status["best_score"]
        if count < 2 or (count < len(moments) and rounds[count - 1] > 1.2 * rounds[count - 2]):
            status["samples"] = count = count + 1
        each = evaluations // self._config.settings.islands
        moments[count - 1] = status["rounds"], generation - status["generations"] + 1e-6
        self._arrays["history"][count - 1] = int(generation), seconds, score, score, 0, each

    def adjust_temperature(
        self, round_: Round, outcomes: Sequence[Outcome], timing: tuple[float, float, float]
    ) -> None:
        """Heat or cool after a round. `timing` has the run's seconds and generation, and the
        seconds that the round took."""
        (seconds, generation, took) = timing
        effort = round_.effort
        if self._is_timed:
            copying = sum(outcome.copying for outcome in outcomes) / len(outcomes)
            self._cooling.note_overhead(
                took - effort.seconds, effort.seconds * copying / effort.splits
            )
        now, step = (
            (seconds, effort.seconds) if self._is_timed else (generation, effort.generations)
        )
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
