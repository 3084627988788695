"""Whether the files that a stored job read still say the same."""

import contextlib
from dataclasses import replace
from pathlib import Path

from islands.errors import InputError, warn
from islands.experiment.extension import difference_in_reference, renaming_between
from islands.experiment.job import Job, Provenance
from islands.experiment.storage.records import distinct_problems
from islands.formats.instances import digest_of_source, load
from islands.formats.references import known_reference, read_references
from islands.problem.model import Problem


def check_unchanged(job: Job, folder: Path) -> None:
    """The store has its own copy of each instance, so a source that is gone is no obstacle."""
    problems = distinct_problems(job)
    for problem in problems:
        if _has_other_bytes(problem.source, job.provenance):
            _check_instance(problem, job.provenance, folder)
    if job.kind != "solve":
        _check_references(problems, job.provenance, folder)


def _has_other_bytes(source: str | None, provenance: Provenance) -> bool:
    """The bytes tell without knowing how they were read: `load` may have been given a machine."""
    if source is None or not Path(source).exists():
        return False
    return provenance.sources.get(source) != digest_of_source(Path(source))


def _check_instance(stored: Problem, provenance: Provenance, folder: Path) -> None:
    source = str(stored.source)
    difference: str | None = "it no longer reads as it did"
    with contextlib.suppress(InputError):
        now = load(
            source,
            encoding=provenance.encoding,
            machine=provenance.machine,
            imbalance=provenance.imbalance,
            objective=stored.objective,
            ignore=provenance.ignore,
        )
        if now.fingerprint == stored.fingerprint:
            difference = renaming_between(stored, now)
    if difference is None:
        return
    if source in provenance.sources:
        raise _changed(source, difference, folder)
    # Without a digest, the file may well be the same, and only be read differently.
    warn(f"{source}: {difference}; going on with the stored copy")


def _check_references(problems: list[Problem], provenance: Provenance, folder: Path) -> None:
    """A reference comes from the user's list, or else from a solution beside the instance."""
    listed = provenance.references
    has_list = listed is not None and Path(listed).exists()
    given = read_references(Path(str(listed)), provenance.encoding) if has_list else {}
    for problem in problems:
        was_published = problem.reference is not None and problem.reference.source == "published"
        now = given.get(problem.name)
        if now is None and (has_list or was_published):
            now = known_reference(replace(problem, reference=None))
        if now is None and (was_published or not has_list):
            continue
        if difference := difference_in_reference(problem, now):
            raise _changed(str(listed or problem.source), difference, folder)


def _changed(source: str, difference: str, folder: Path) -> InputError:
    return InputError(
        f"{source}: has changed since the job in {folder} began ({difference}); restore it, move "
        "it away to go on with the stored copy, or start a new job"
    )
