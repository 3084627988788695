"""The options that each command takes, and the sections in which help shows them."""

from collections.abc import Mapping

from islands.options.declaration import Option, declared
from islands.options.job import (
    AnswerFiles,
    Extending,
    JobChanges,
    Overwriting,
    RepeatOptions,
    ReportOptions,
    RunningOptions,
    RunProofOptions,
    SolveProofOptions,
    StoredFunctions,
    StoreOptions,
)
from islands.options.problem import (
    InputOptions,
    MachineOptions,
    MoveOptions,
    NamedObjective,
    PlanOptions,
)
from islands.options.settings import (
    AlgorithmOptions,
    ArchipelagoOptions,
    GeneticOptions,
    MemeticOptions,
    RunSettings,
    SearchOptions,
    StoppingOptions,
)


class LoadOptions(NamedObjective, MachineOptions, InputOptions):
    pass


class EvaluateOptions(LoadOptions, MoveOptions):
    pass


class ConvertOptions(EvaluateOptions, Overwriting):
    pass


class JobOptions(InputOptions, StoreOptions, RunningOptions):
    """Those of every new job."""


class RunJobOptions(RepeatOptions, RunProofOptions, MachineOptions, JobOptions):
    pass


class RunOptions(RunJobOptions, RunSettings):
    pass


class SolveJobOptions(
    SolveProofOptions, PlanOptions, MachineOptions, AnswerFiles, Overwriting, JobOptions
):
    pass


class SolveOptions(SolveJobOptions, RunSettings):
    pass


class StudyOptions(Extending, JobOptions):
    pass


class ResumeOptions(JobChanges, StoredFunctions, RunningOptions):
    pass


SECTIONS: dict[str, tuple[type, ...]] = {
    "Repeats": (RepeatOptions, JobChanges),
    "The problem": (NamedObjective, MachineOptions, InputOptions),
    "Revising a plan": (PlanOptions,),
    "Proofs": (RunProofOptions, SolveProofOptions),
    "Files": (AnswerFiles, ReportOptions, StoreOptions, Extending),
    "Search": (AlgorithmOptions, SearchOptions),
    "Genetic algorithm": (GeneticOptions,),
    "Memetic search": (MemeticOptions,),
    "Stopping": (StoppingOptions,),
    "Islands": (ArchipelagoOptions,),
    "Your functions, if the job ran any": (StoredFunctions,),
    "Where it runs": (RunningOptions,),
}


def by_section(options: Mapping[str, Option]) -> dict[str, dict[str, Option]]:
    sections: dict[str, dict[str, Option]] = {}
    for title, members in SECTIONS.items():
        for member in members:
            for name, option in declared(member).items():
                if options.get(name) is option:
                    sections.setdefault(title, {})[name] = option
    return sections
