"""The tuned numbers of the search by regions."""

from typing import NamedTuple


class RegionTuning(NamedTuple):
    # `auto` tries regions from so many tasks on. Fewer lets them help smaller problems, where their
    # trials mostly take time from a population that needs it.
    fewest_tasks: int = 1000
    # Under a limit on the whole plan, it also needs so many processors for each island: a task must
    # often find its own processor in its region, for another to use what it frees.
    limited_processors: int = 64
    # Where regions only polish, it needs so many islands, or islands too slow for a population.
    # Fewer polish more, at the cost of the time in which a better shape might have been found.
    polishing_islands: int = 3
    # Regions begin from the greedy plan if tasks' choices of processor can cost so many times what
    # cutting all links does. Less saves the operators' first children where they are needed.
    deciding_execution: float = 1.5

    # Spells, as shares of the run: the islands' opening, a method's trial, and any later spell of a
    # method. Longer ones judge more surely, and leave less to the winner.
    opening: float = 0.08
    trial: float = 0.03
    spell: float = 0.12
    # When the methods are tried again. Sooner gives a method longer, and the population less.
    halfway: float = 0.5
    # Before that, a method must lead the islands by the first share of the avoidable cost or, if
    # their first plans took the last share of the run, by the second. Less follows a gain sooner,
    # and gives up a population for what is only polish.
    decisive_lead: float = 0.035
    worthwhile_lead: float = 0.002
    slow_opening: float = 0.22

    # Annealing heats the plan until its avoidable cost has risen by this share. More leaves deeper
    # optima, and needs longer to cool.
    melting: float = 0.25
    # It melts less unless there is time for so many sweeps, and for a task to meet each processor
    # in so many rounds. Fewer melt more plans than can recover.
    ample_sweeps: int = 8000
    ample_meetings: int = 10
    # It cools until the moves uphill raise the cost at this share of their first rate, and then
    # quenches for the last share of its time. Less settles light links better, and heavy ones
    # worse.
    last_climbing: float = 0.012
    quench: float = 0.06
    # The rounds of one cooling. More mix the regions better, and spend more on dealing and merging.
    fewest_rounds: int = 25
    most_rounds: int = 600
    # While it cools, the plan is costed once in so many rounds. More keep the islands waiting less,
    # and notice later that a target is reached, or that a trial has won.
    costed_rounds: int = 24
    costed_trial_rounds: int = 4
    # A round lasts at least so many times that overhead or, where work is counted, so much work.
    round_over_overhead: float = 3.0
    # Regions so small that they share processors soon run out of moves, so their rounds are
    # shorter.
    shared_round_over_overhead: float = 0.7
    annealing_round_work: int = 2_000_000
    # Each island anneals subregions of about so many tasks in turn, and at least so many
    # processors. Smaller ones fit in the cache and have fewer links to read, and allow fewer moves.
    annealed_tasks: int = 2500
    annealed_processors: int = 32
    # In a round, it splits its region at most so often for each of those. More waits less for the
    # other islands, and keeps a task longer from their processors.
    splits_a_subregion: int = 2
    # Where each island has only one, and execution costs may draw a task anywhere, regions share
    # the free room on so many. More allow more moves, and leave each region less of the room.
    shared_processors: int = 64

    # An operator's region has between so many processors. More allow larger changes, each slower.
    fewest_processors: int = 12
    most_processors: int = 200
    fewest_packed: int = 100  # the least where there are no links, and so only packing can gain
    # Its work in a round, and more for each task and link of the whole, which cutting it out reads.
    # More spends less on that, and mixes the regions less often.
    round_work: int = 30_000_000
    cutting_work: int = 200
    # The sweeps of an operator that makes several children in a round. More make fewer, and better.
    sweeps: int = 30
    # In counting generations, a child of the whole problem is at most so much work.
    most_child_work: int = 500_000_000

    # Any other algorithm gets regions of about so many tasks. A GA solves smaller ones more nearly,
    # and more of their links lead to fixed tasks.
    tasks: int = 40
