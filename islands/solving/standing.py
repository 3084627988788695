"""Where a proof stands against what was asked of it, in the records that a job reports."""

from dataclasses import dataclass

from islands.experiment.job import Progress, Proof, ProofSettings, gap_percent
from islands.problem.form.search_form import SearchForm
from islands.problem.model import Problem
from islands.search.exact.prover import Prover


@dataclass(frozen=True)
class Standing:
    problem: Problem
    settings: ProofSettings
    prover: Prover

    @property
    def gap(self) -> float | None:
        best = self.prover.verdict.best
        if best is None or not self.prover.bounds_the_cost:
            return None
        return gap_percent(best.cost, self.prover.lower_bound)

    @property
    def settled(self) -> bool:
        """Tell whether the answer is proven, outright or within the gap asked for."""
        if self.settings.gap is not None:
            gap = self.gap
            if gap is not None:
                return gap <= self.settings.gap or self.prover.is_proven
        # Once a peak is proven, a plan of that height may yet have a lower total.
        return self.prover.whole.closed and self.prover.is_proven

    @property
    def done(self) -> bool:
        """Tell whether no method has more to give in the present units."""
        return self.prover.whole.closed or self.settled

    def target(self, form: SearchForm) -> int:
        """Return a score in `form` at which a plan is within the gap asked for, or optimal."""
        needs_the_optimum = self.problem.exact and not self.settings.gap
        if needs_the_optimum or self.problem.solving.threshold is not None:
            return self.prover.whole.lower
        bound = self.prover.lower_bound
        factor = 1 + (self.settings.gap or 0) / 100
        cost = bound * factor if bound > 0 else bound / factor
        return min(form.highest_score(cost), form.problem.score_ceiling)

    def progress(self) -> Progress:
        verdict = self.prover.verdict
        return Progress(
            stage="proof",
            done=self.prover.solved_tasks,
            total=verdict.form.problem.tasks,
            cost=verdict.best.cost if verdict.best else None,
            lower_bound=self.prover.lower_bound,
            gap=self.gap,
            steps=self.prover.steps,
        )

    def proof(self, now: float, since: float = 0) -> Proof:
        """Return the proof so far, with times that count from `since` on the prover's clock."""
        prover = self.prover
        prover.gather()
        best = prover.verdict.best
        proven = prover.is_proven
        is_infeasible = proven and best is None
        has_bound = prover.bounds_the_cost and not is_infeasible
        return Proof(
            cost=best.cost if best else None,
            assignment=best.where.tolist() if best else None,
            proven=proven,
            lower_bound=prover.lower_bound if has_bound else None,
            seconds=now - since,
            seconds_to_best=None if best is None or best.seconds is None else best.seconds - since,
            method=prover.whole.method,
            proves_the_total=proven and prover.proves_the_total,
        )
