"""The tuned numbers of ruin and recreate."""

from typing import NamedTuple


class RuinTuning(NamedTuple):
    # Ruining. More processors and tasks allow longer chains of moves, and each step then takes
    # longer and fails more often.
    most_processors: int = 7
    most_from_a_processor: int = 24
    most_tasks: int = 64
    # A task with more links than this is taken only so often that it costs no more than others.
    usual_links: int = 100
    # Draws to find a task with a cut link, or an allowed processor. More aim better, and cost more.
    draws: int = 6

    # Recreating. A task tries its cheapest processors, those of some neighbours, and some that
    # are near those. More find better places, more slowly.
    favourites: int = 4
    neighbours: int = 8
    nearby: int = 8
    # It then looks through so many others, until it has found so many with room: in a step, and in
    # a first plan, which looks on through all if it must.
    scanned: int = 300
    enough: int = 2
    enough_at_first: int = 100
    # And all its tasks together find at most about so many. More packs a large problem better,
    # and later.
    first_tries: int = 1_000_000
    # A first plan compares all processors for a task with execution costs, unless more tasks than
    # this share a row of them. More gives a cheaper first plan, later.
    tasks_for_a_row: int = 20
    first_comparisons: int = 500_000  # and at most about so many, for all tasks together
    # The share of places that a task overlooks. More varies the result, and wastes more steps.
    blinking: float = 0.03
    # Tasks are put back largest first, each size times a factor up to this: packing against
    # variety.
    size_noise: float = 2.0

    # Annealing. The share of the steps uphill that are taken at first, at most, and at the end.
    # More leaves deeper optima, and needs more steps to come down again.
    most_climbs: float = 0.15
    last_climbs: float = 0.0005
    # With fewer sweeps than this, proportionally fewer climb.
    sweeps_to_climb: int = 300
    # What each step uphill changes the temperature by, at most. More follows sooner, less steadily.
    learning_rate: float = 0.05
    # What a task's weight grows by whenever it stays out, as a share of the mean. More rotates the
    # tasks that are out sooner, and undoes more of the packing.
    absence: float = 0.02
    # After so many steps with tasks out, half of the steps pack without regard to cost.
    patience: int = 20_000

    # Charges. This share of the steps empties up to so many processors, and makes so many draws for
    # another to offer instead. More changes the processors in use sooner, and packs them less well.
    exchanges: float = 0.5
    most_emptied: int = 3
    offer_draws: int = 20
    # What it is worth to gather free room on few processors, beside their charges. More frees one
    # sooner, and gives up more of the other costs for it.
    gathering: float = 0.4

    # Limits on the whole plan. The share by which a toll changes in a step, at first and at least.
    # More finds the right toll sooner, and strays further from the limit.
    first_toll_rate: float = 0.02
    last_toll_rate: float = 0.0005
    # Tasks that must stay near each other are placed afresh so many times if some find no room.
    # More fills zones more tightly, and delays the steps.
    fresh_places: int = 20

    # Weighting. A move is sought among so many processors and, from an overloaded one, for so many
    # of its tasks. More find better moves, and make fewer.
    mending_places: int = 24
    unloading_tries: int = 4
    # What a task too many weighs at first, and gains each time, beside 1 for a broken link, is
    # drawn from this range. More keeps the capacities better, and lets tied tasks follow each other
    # less.
    least_load_weight: float = 0.15
    most_load_weight: float = 3.0
    # Weights fade after so many raises for each task. Later remembers trouble longer, and lets the
    # weights grow until a raise changes nothing.
    raises_to_fade: float = 1.5
    # Its work for each task, as if there were at least so many, or the square of their number. More
    # mends harder plans, and wastes more on hopeless ones.
    mending_work: int = 20_000
    fewest_mended: int = 3000
    # A sweep's work is so much for each task and link, up to a limit, and a child's at most this.
    # Longer children anneal better, and answer the other operators and islands less often.
    task_work: int = 400
    link_work: int = 40
    most_sweep_work: int = 1_000_000
    most_child_work: int = 300_000_000
    most_sweeps: int = 1000
    # Work between pauses. More spends less time in Python, and stops later.
    work_a_step: int = 3_000_000
