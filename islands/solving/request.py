"""From the arguments of `solve` to the settings of its run, and of its proof."""

from dataclasses import replace
from typing import Any

from islands.archipelago.config import RunConfig, make_config
from islands.archipelago.settings import Settings, make_settings
from islands.archipelago.topology import islands_in
from islands.experiment.job import Case, ProofSettings
from islands.host.limits import usable_cpus
from islands.options.checks import NO_LIMIT, SECONDS
from islands.problem.costing import pairs_with_costs
from islands.problem.model import Problem
from islands.problem.waves import may_be_stuck
from islands.search.algorithm import RegionUse
from islands.search.paper.choices import BUILT_IN

_STOPPING_RULES = {"generations", "stall", "evaluations", "target"}
# Before a proof, the heuristic gets its usual generations divided by this, up to a limit.
# More gives the proof a better incumbent, and delays the easy proofs.
_OPENING_PARTS = 30
_LONGEST_OPENING = 80
_LONGEST_STALL_BEFORE_A_PROOF = 300
# Without traffic, fewer tasks than this are settled before a trial of regions would be over.
_FEWEST_TASKS_FOR_REGIONS = 10_000


def run_settings(options: dict[str, Any], workers: int) -> Settings:
    """Return the user's options over the defaults of `solve`."""
    timed = options.get("time_limit") is not None
    # Without a time limit, the answer must not depend on the number of workers.
    islands = workers if timed else max(usable_cpus(), 2)
    usual = {"algorithm": "memetic", "islands": islands, "cooperation": "auto"}
    if options.get("objective") or any(name in options for name in BUILT_IN):
        usual["algorithm"] = "paper"  # the only built-in one that takes these
    is_memetic = options.get("algorithm", usual["algorithm"]) == "memetic"
    if timed and is_memetic and not options.get("steer"):
        # The answer depends on timing anyway, so no island need wait for another.
        usual["asynchronous"] = True
    if islands_in(options.get("topology")):
        del usual["islands"]
    return make_settings(usual | options)


def proof_settings(
    options: dict[str, Any], prove: bool, method: str, gap: float | None
) -> ProofSettings:
    named = {name for name in options if options[name] is not None}
    names_a_search = bool(named & {"algorithm", "operator", "steer", *BUILT_IN})
    usual_algorithm = "paper" if named & {*BUILT_IN} else "memetic"
    is_memetic = options.get("algorithm", usual_algorithm) == "memetic"
    # Whoever names a search, or asks for its populations, wants to see it run.
    wants_the_search = names_a_search or options.get("populations")
    return ProofSettings(
        method=method,
        gap=gap,
        reduces_first=prove or not wants_the_search,
        searches_on=prove and is_memetic and not named & _STOPPING_RULES,
        timed="time_limit" in named,
        stops_at_bound=True,
        is_plain=not (prove or wants_the_search or named & _STOPPING_RULES),
    )


def using_all_the_time(settings: Settings) -> Settings:
    if not settings.time_limit:
        return settings
    generations = NO_LIMIT if settings.generations is None else settings.generations
    return replace(settings, generations=generations, stall=settings.stall or NO_LIMIT)


def stopping_when_dry(case: Case, config: RunConfig) -> RunConfig:
    """Let islands stop when their gains have dried up, unless traffic alone decides a new plan.
    There gains come from recombination, and often after a long wait."""
    problem = case.form.problem
    has_traffic = pairs_with_costs(problem).any()
    if has_traffic and not (problem.tallies or problem.peak or may_be_stuck(case.problem)):
        return config
    kinds: list[Any] = config.kinds  # of the memetic search
    config = replace(config, kinds=[replace(each, stops_when_dry=True) for each in kinds])
    is_small = not has_traffic and problem.tasks < _FEWEST_TASKS_FOR_REGIONS
    if is_small and config.settings.cooperation == "auto":
        return replace(config, regions=RegionUse())
    return config


def before_a_proof(problem: Problem, settings: Settings, searches_on: bool) -> Settings:
    """The heuristic gets at most half of the time, and only an opening if it will go on."""
    if searches_on:
        usual = make_config(problem, replace(settings, time_limit=None, start=None))
        opening = min(max(usual.generations // _OPENING_PARTS, 2), _LONGEST_OPENING)
        # The run that goes on takes these settings, so the interval must not fit the opening alone.
        settings = replace(settings, generations=opening, interval=usual.settings.interval)
    if settings.algorithm == "memetic":
        stall = min(2 * problem.tasks, _LONGEST_STALL_BEFORE_A_PROOF)
        settings = replace(settings, stall=settings.stall or stall)
    if settings.time_limit:
        settings = replace(settings, time_limit=max(settings.time_limit / 2, SECONDS.low))
    return settings
