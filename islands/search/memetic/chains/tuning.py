"""The tuned numbers of ejection chains."""

from typing import NamedTuple


class ChainTuning(NamedTuple):
    # A task tries so many of the processors that are cheapest at the multipliers, and random ones
    # up to the second number. A chain moves up to so many tasks, and picks each from so many on its
    # processor. More of each find rarer chains, and fewer in a second.
    listed: int = 3
    places: int = 4
    longest: int = 8
    ejection_tries: int = 32
    # Choices within a chain are blurred by so many temperatures. More is more varied, and blinder.
    blur: float = 3.0
    # The share of chains that begin on an overloaded processor, and with a task that is not on its
    # cheapest. The rest begin anywhere, and so make room for those.
    from_overload: float = 0.5
    from_displaced: float = 0.25

    # The share of chains that go uphill, at the start of a child and at its end. More at first
    # forgets more of its parent; more at the end leaves more undone.
    first_climbs: float = 0.02
    last_climbs: float = 0.003
    # How fast the temperature follows that share. More learns sooner, and follows chance more.
    learning_rate: float = 0.05

    # After so many chains, an overloaded bin's weight rises by this share, and the others' fall by
    # so much in all, as a multiple of it. A faster rise mends sooner, and more crudely. A faster
    # fall keeps more bins overloaded, which is freer, and less often feasible.
    chains_a_round: int = 128
    rise: float = 0.1
    fall: float = 2.5
    # Free room counts as a gain of this share of its multiplier, at the start of a child and at its
    # end. More lets chains be made whose sizes match less well, and leaves more room unused.
    first_credit: float = 0.95
    last_credit: float = 0.6
    # In typical costs. A higher weight enforces more, and hides the costs more.
    highest_weight: float = 30.0

    # While a peak is lowered, any load costs this share of what overload does, and the total counts
    # with this weight. More of the first keeps more room free, and more of the second keeps the
    # total lower; both hinder the last steps down.
    load_pull: float = 0.02
    total_pull: float = 0.02
    # The share of a child's work that goes to the total, at the height that it has reached.
    total_share: float = 0.2
    # A child works in so many stages, each with its own goal. More adapt sooner, and give up on a
    # goal sooner.
    stages: int = 40

    # A sweep's work for each task and link, and a child's most. More gives better children, and
    # fewer.
    task_work: int = 1500
    link_work: int = 1000
    most_child_work: int = 400_000_000
    most_sweeps: int = 2000
    # Work between pauses. More spends less time in Python, and stops later.
    work_a_step: int = 5_000_000
