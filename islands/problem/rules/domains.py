"""Zones, racks and the like. Each is a *level*, which sorts the processors into *domains*."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from islands.errors import InputError, quoted
from islands.problem.form.search_problem import AnyProblem
from islands.problem.model import PROCESSOR_LEVEL, Domains, Groups, GroupsByLevel, Problem


class Level(NamedTuple):
    name: str
    domain_of: np.ndarray  # for each processor
    labels: Sequence[str]  # of the domains

    @property
    def masks(self) -> np.ndarray:
        """Return each domain's processors."""
        return np.arange(len(self.labels))[:, None] == self.domain_of

    @property
    def sharing(self) -> np.ndarray:
        """Tell for each two processors whether they are in one domain."""
        return self.domain_of[:, None] == self.domain_of

    def reached(self, allowed: np.ndarray) -> np.ndarray:
        """Turn masks of processors into masks of the domains that have any of them."""
        order = np.argsort(self.domain_of, kind="stable")
        starts = np.searchsorted(self.domain_of[order], np.arange(len(self.labels)))
        return np.logical_or.reduceat(allowed[:, order], starts, axis=1)

    def counted(self, count: int) -> str:
        return f"1 {self.name}" if count == 1 else f"{count} {self.name}s"

    def described(self, domain: int) -> str:
        """Name a domain in a sentence: "the zone east", or only a processor's own name."""
        label = self.labels[domain]
        return label if self.name == PROCESSOR_LEVEL else f"the {self.name} {label}"


def processor_level(problem: AnyProblem) -> Level:
    return Level(PROCESSOR_LEVEL, np.arange(problem.processors), problem.processor_labels)


def level_named(problem: Problem, name: str) -> Level:
    if name == PROCESSOR_LEVEL:
        return processor_level(problem)
    labels, domain_of = np.unique(dict(problem.domains)[name], return_inverse=True)
    return Level(name, domain_of, labels.tolist())


def with_levels(problem: Problem, by_level: GroupsByLevel) -> Iterator[tuple[Level, Groups]]:
    return ((level_named(problem, name), groups) for name, groups in by_level)


def checked_domains(given: Mapping[str, Sequence[Any]] | None, processors: int) -> Domains:
    for name, labels in (given or {}).items():
        if not isinstance(name, str) or name.strip().lower() in ("", PROCESSOR_LEVEL):
            raise InputError(f"{quoted(name)} cannot name a level of domains")
        if len(labels) != processors:
            raise InputError(
                f"the level {quoted(name)} has {len(labels)} entries for {processors} processors"
            )
        for k, label in enumerate(labels):
            if str(label).strip() in ("", "None", "nan", "<NA>"):
                raise InputError(
                    f"the level {quoted(name)} has nothing for processor {k + 1} of {processors}"
                )
    return tuple((name, tuple(map(str, labels))) for name, labels in (given or {}).items())
