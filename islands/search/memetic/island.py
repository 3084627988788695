"""One island of the memetic search: how its parents are drawn, and which members a child replaces.

Beside its population, which starts afresh when it has converged, an island keeps the *elite*: the
best plan that it has finished or been sent. It also keeps its latest immigrants, as mates.
"""

import numpy as np

from islands.compiled.arrays import record_type
from islands.problem.form.search_problem import SearchProblem
from islands.search.algorithm import State
from islands.search.memetic.operator import Candidate, Heat
from islands.search.memetic.settings import MemeticSettings
from islands.search.population.arrays import Populations
from islands.search.population.encoding import SCORE, UNSCORED, Encoding, pack, unpack

# The number of its latest immigrants that an island keeps. More are more varied, and older.
_MATES = 3
STATUS = record_type(hot="f8", cold="f8", founders="i8", rejections="i8", immigrants="i8")


def new_island_arrays(problem: SearchProblem, populations: Populations) -> State:
    count, _, width = populations.members.shape
    return {
        "status": np.zeros(count, STATUS),
        "penalties": np.zeros((count, problem.resources, problem.processors)),
        "mates": np.zeros((count, _MATES, width), np.int64),
        "elite": np.full((count, width), UNSCORED),
    }


class MemeticIsland:
    """A view of row k of a shard's arrays. It keeps nothing that a checkpoint would miss."""

    def __init__(
        self,
        settings: MemeticSettings,
        encoding: Encoding,
        populations: Populations,
        state: State,
        k: int,
    ) -> None:
        self.settings = settings
        self.number = int(populations.number[k])
        self._encoding = encoding
        self._members = populations.members[k]
        self._order = populations.order[k]
        self._status = state["status"][k]
        self._penalties = state["penalties"][k]
        self._mates = state["mates"][k]
        self._elite = state["elite"][k]

    def elite(self) -> Candidate:
        return self._unpacked(self._elite)

    def elite_score(self) -> int:
        return int(self._elite[SCORE])

    def set_elite(self, plan: Candidate) -> None:
        self._elite[:] = pack(self._encoding, plan.where, plan.score)

    def member(self, row: int) -> Candidate:
        return self._unpacked(self._members[row])

    def best_member(self) -> Candidate:
        return self.member(self._order[0])

    def founder_scores(self) -> np.ndarray:
        return self._members[: self._status["founders"], SCORE]

    def heat(self) -> Heat:
        """Return a copy, which a child may change while the island stays as it was."""
        return Heat(self._status["hot"], self._status["cold"], self._penalties.copy())

    def set_heat(self, heat: Heat) -> None:
        self._status["hot"] = heat.hot
        self._status["cold"] = heat.cold
        self._penalties[:] = heat.penalties

    def admit(self, immigrants: np.ndarray) -> None:
        for immigrant in immigrants[:_MATES]:
            self._mates[self._status["immigrants"] % _MATES] = immigrant
            self._status["immigrants"] += 1
        if immigrants[0, SCORE] < self._elite[SCORE]:
            self._elite[:] = immigrants[0]

    def note_replaced(self, count: int) -> None:
        """Go on from members that were put in from outside. If all were, forget the old plans."""
        best = self._members[self._order[0]]
        self._status["founders"] = self.settings.population
        self._status["rejections"] = 0
        if count == self.settings.population:
            self._status["immigrants"] = 0
            self._elite[:] = best
        elif best[SCORE] < self._elite[SCORE]:
            self._elite[:] = best

    def draw_parents(self, rng: np.random.Generator) -> list[Candidate]:
        """Return two parents, the better first, or none if the child is to be a founder."""
        settings = self.settings
        mating = settings.usual.mating
        crossover_draw, immigrant_draw, parent_draw, mate_draw = rng.random(4).tolist()
        founders = min(int(self._status["founders"]), settings.population)
        mates = min(int(self._status["immigrants"]), _MATES)
        takes_immigrant = mates > 0 and immigrant_draw < mating.immigrant_share
        may_mate_early = takes_immigrant and founders >= settings.founders_before_mating
        is_ready = founders == settings.population or may_mate_early
        if crossover_draw >= settings.crossover or not is_ready:
            return []
        rank = int(parent_draw**mating.bias * founders)
        if takes_immigrant:
            immigrants = sorted(self._mates[:mates], key=lambda row: row[SCORE])
            mate = self._unpacked(immigrants[int(mate_draw**mating.immigrant_bias * mates)])
        else:
            mate_rank = int(mate_draw * (founders - 1))
            if mate_rank >= rank:
                mate_rank += 1
            mate = self.member(self._order[mate_rank])
        return sorted([self.member(self._order[rank]), mate], key=lambda parent: parent.score)

    def insert(self, child: Candidate, *, is_founder: bool = True) -> None:
        """Let a child compete with a member near it, or else with the worst. While there are free
        rows, it fills them all, and keeps one for good if it `is_founder`."""
        status = self._status
        settings = self.settings
        if status["founders"] < settings.population:
            self._members[status["founders"] :] = pack(self._encoding, child.where, child.score)
            if is_founder:
                status["founders"] += 1
            return
        members = self._members[: settings.population]
        distances = (unpack(self._encoding, members) != child.where).sum(axis=1)
        is_near = distances.min() <= settings.spacing * len(child.where)
        rival = distances.argmin() if is_near else members[:, SCORE].argmax()
        if child.score < members[rival, SCORE]:
            members[rival] = pack(self._encoding, child.where, child.score)
            status["rejections"] = 0
        else:
            status["rejections"] += 1
        if status["rejections"] >= settings.tuning.search.patience * settings.population:
            # The population has converged, so it starts afresh.
            status["founders"] = status["rejections"] = status["immigrants"] = 0

    def _unpacked(self, individual: np.ndarray) -> Candidate:
        return Candidate(unpack(self._encoding, individual).astype(int), int(individual[SCORE]))
