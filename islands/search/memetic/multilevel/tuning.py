"""The tuned numbers of the multilevel search."""

from typing import NamedTuple


class MultilevelTuning(NamedTuple):
    # Merging.
    # A merged task is at most so many times the mean size on the layer below. More makes fewer
    # layers, and leaves each more to mend.
    growth: float = 3.2
    most_growth: float = 12.0
    # Two tasks are not merged if that adds so many times their tie to their execution costs. More
    # reaches smaller graphs, whose plans are further from the best.
    worth_merging: float = 4.0
    # Tasks with at most so many links also merge for sharing a full neighbour, as around a hub.
    # More would merge the tasks of a mesh that do not touch.
    leaf_links: int = 2
    # Merging ends when a layer keeps this share of the tasks or, past so many links, this share of
    # the links: another layer would cost as much as the last, and show little more.
    most_tasks_kept: float = 0.9
    most_links_kept: float = 0.75
    many_links: int = 200_000
    # Tasks for each processor: where mapping starts, at its coarsest, and at a child's coarsest.
    # More balance better, and anneal more slowly. The first two are at least the totals below.
    mapped_tasks: int = 15
    melted_tasks: int = 10
    crossed_tasks: int = 8
    fewest_mapped: int = 500
    fewest_melted: int = 60

    # Splitting the machine.
    # A domain splits into so many parts, or up to twice that if those are its own branches. More
    # make fewer stages, each harder.
    branches: int = 4
    # Directions tried for a straight cut. More find it on more machines, and cost set-up time.
    cut_directions: int = 8
    # The share of the spare capacity that the first split may use; later ones get more. More cuts
    # the dear links better, and leaves the cheap ones less choice.
    first_slack: float = 0.6
    # A stage tries so many starts, divided by its domains: the first stages cannot undo a twist.
    starts: int = 16
    most_mapping_sweeps: int = 100
    # The machine is split by stages unless the tasks' execution costs differ by more than this
    # share of what their links cost. Past that, they say where a task belongs, and domains blur it.
    staged_spread: float = 0.5

    # Swapping. It is used up to the first number of tasks for each domain, and alone up to the
    # second. Among more, a swap with a random task rarely helps.
    swapped_tasks: int = 32
    dealt_tasks: int = 4
    # Between the two, up to this share of the children do without it, the more the less regular the
    # graph. They balance less exactly, and cut a tree better.
    unswapped_share: float = 0.8
    # Its first temperatures, after dealing and after a multilevel split, and its last. Hotter mends
    # more twists, and may melt what earlier stages have settled.
    dealt_heat: float = 1.2
    split_heat: float = 0.8
    swap_cold: float = 0.25
    # A short quench ends at this one. Colder settles lighter links, and heavier ones less well.
    swap_frozen: float = 0.01
    # Its sweeps for each one of single moves, since far fewer swaps succeed.
    swap_effort: int = 3
    # Processors beside a neighbour's that a task tries. More reach further, and succeed less often.
    nearby: int = 6
    # On a tree, this share of the children bisect by distances from so many tasks, which is perfect
    # on a stencil and poor on most else. More tasks find a straight cut more surely, and more
    # slowly.
    bisected_share: float = 0.5
    pivots: int = 8

    # Separate pieces up to each of these shares of a processor are set aside, in some children.
    # Large ones spare more cuts, and are harder to pack. Packing gets so much work.
    large_piece: float = 1.0
    small_piece: float = 0.1
    packing_work: int = 10_000_000

    # Annealing. Temperatures are in units of what cutting a layer's mean link costs: higher ones
    # move boundaries further, and need more sweeps to smooth them again.
    melted: float = 3.0
    hot: float = 2.0
    cold: float = 0.4
    frozen: float = 0.08
    # A cycle starts at least this share of the way from cold to hot.
    least_warmth: float = 0.3
    # Up to this share of the cycles is gentle: at every layer its temperatures are this factor
    # times those of the finest, and merged tasks may jump. That moves a loosely attached cluster
    # whole, where the usual heat would melt it, and smooths boundaries less.
    gentle_share: float = 0.5
    gentle_heat: float = 0.35
    # On a graph with execution costs, or at least so irregular, a layer whose cost rises by this
    # share has melted. It is annealed again, colder by the next factor, up to so many times. A
    # smaller rise guards trees better, and takes the heat from graphs that need it.
    melting_irregularity: float = 0.3
    melting_rise: float = 0.05
    chill: float = 0.25
    chills: int = 2
    # A layer with a tenth of the tasks gets 10 to this power times the sweeps. More settles the
    # large shapes better, and the details worse.
    coarse_effort: float = 0.4
    # The first plan gets fewer sweeps if they would visit more links than this: soon against good.
    first_links: int = 6_000_000
    # The same for mapping it, over all the machine's stages.
    first_mapping_links: int = 10_000_000
    # Links visited between pauses. More spends less time in Python, and stops later.
    links_a_step: int = 3_000_000

    # Capacities.
    # Doubling a processor's load would cost so many times its share of the costs at stake. More
    # keeps the balance better, and freezes the boundaries.
    stiffness: float = 4.0
    # The share of its rise with the load that a multiplier keeps after a sweep. More follows an
    # overload sooner, and swings more.
    multiplier_step: float = 0.1
    # A layer is annealed again, stiffer by this factor and with jumps, up to so many times, while a
    # processor is overloaded by more than its largest task and this share of its capacity. Less
    # tolerance mends an overload where whole clusters can still move, and takes more time.
    stiffer: float = 5.0
    retries: int = 3
    tolerated_share: float = 0.02
    # When starts are compared, overload counts up to so many times more than while they are
    # annealed. Less prefers one that has given up the balance.
    start_strictness: float = 16.0
    # In the end, one task too many costs as much as cutting so many links.
    wall: float = 4.0
    # If overload is left, it gets so many sweeps in which that multiplier grows by this factor.
    # More sweeps mend it more cheaply.
    repair_sweeps: int = 100
    repair_stiffening: float = 1e6
    # Where capacities are this full, a processor keeps at least half of its own, since no move
    # across a boundary could fill an emptied one again.
    tight: float = 0.75

    # Scales are estimated from so many links and tasks. More are steadier, and slower.
    sampled_links: int = 2000
    sampled_tasks: int = 300
