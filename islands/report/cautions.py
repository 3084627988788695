"""Notes under a table, where its runs did not do what their settings suggest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from islands.experiment.runs import Run
from islands.report.summary import InstanceResult, ReportedSettings

DISCARDED_IMMIGRANTS = (
    "migration did nothing, since with replace none this algorithm gives immigrants no place and "
    "no children"
)
_MOST_NAMED = 10


def cautions(results: Sequence[InstanceResult]) -> list[str]:
    """Say each thing once, with the rows that it concerns."""
    rows_of: dict[str, list[str]] = defaultdict(list)
    for result in results:
        name = result.name
        if result.configuration:
            name = f"{result.configuration} on {name}"
        for caution, count in _counted_cautions(result).items():
            if count == 0:
                continue
            share = "" if count == len(result.runs) else f" ({count} of {len(result.runs)} runs)"
            rows_of[caution].append(name + share)
    notes = [f"{_listed(rows)}: {caution}." for caution, rows in rows_of.items()]
    runs = [run for result in results for run in result.runs]
    if any(run.failures for run in runs):
        notes.append(f"{failed_plans(runs)}.")
    return notes


def _counted_cautions(result: InstanceResult) -> dict[str, int]:
    """Count the runs that each caution holds for."""
    settings = result.settings
    without_migrants = sum(run.never_migrated for run in result.runs)
    discarding = len(result.runs) - without_migrants if result.discards_immigrants else 0
    return {
        noisy_cost(result.objective): sum(run.noisy for run in result.runs),
        no_migrants(
            settings["topology"], settings["interval"], settings["delay"]
        ): without_migrants,
        DISCARDED_IMMIGRANTS: discarding,
    }


def failed_plans(runs: Sequence[Run]) -> str:
    count = sum(run.failures for run in runs)
    first = next((run.failed_plans[0]["cause"] for run in runs if run.failures), "")
    plans = "1 plan failed and was" if count == 1 else f"{count:,} plans failed and were"
    share = ""
    if len(runs) > 1:
        share = f", in {sum(run.failures > 0 for run in runs):,} of {len(runs):,} runs"
    return f"{plans} skipped{share}; at first, {first}"


def noisy_cost(objective: str) -> str:
    return (
        f"the objective {objective} is noisy. A run's cost is that of one more call, but the "
        "search and its history favour lucky draws"
    )


def no_migrants(topology: object, interval: int, delay: int) -> str:
    if not topology:
        return "no migrant was sent, since the topology has no edges"
    advice = "interval or delay" if delay else "interval"
    return (
        "no migrant was sent, since the search ended before the first migration, at generation "
        f"{interval * (delay + 1):,}; set a shorter {advice}"
    )


def unequal_work(results: Sequence[InstanceResult], budget: Mapping[str, float]) -> list[str]:
    """Caution against a budget that counts children alike, whether they descend or not."""
    improvements = {each for result in results for each in _improvements(result.settings)}
    if len(improvements) < 2 or "evaluations" in budget or "seconds" in budget:
        return []
    return [
        "This budget is not equal work: offspring that descend, or are otherwise improved, take "
        "far more than others. Budget evaluations or seconds."
    ]


def _improvements(settings: ReportedSettings) -> list[str]:
    return [str(own.get("improve", settings["improve"])) for own in settings["per_island"] or [{}]]


def _listed(rows: list[str]) -> str:
    distinct = list(dict.fromkeys(rows))
    text = ", ".join(distinct[:_MOST_NAMED])
    if len(distinct) > _MOST_NAMED:
        text += f" and {len(distinct) - _MOST_NAMED:,} more"
    return text
