"""What a stored job has done, and where and with what it ran."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from islands.experiment.job import Job, JobResults
from islands.report.experiment import JSON_FORMAT, Printable, is_complete
from islands.report.numerals import cost_text
from islands.report.table import Table, paragraphs


@dataclass(frozen=True, repr=False)
class Status(Printable):
    kind: str
    state: str  # running, finished or stopped
    runs_done: int
    runs: int
    cases: list[dict[str, Any]]
    hosts: dict[str, int]  # the finished runs that each had a part in
    versions: dict[str, str]
    starts: list[dict[str, Any]]  # each time that the job was started, where that is known
    functions: dict[str, str]  # the module of each

    def to_dict(self, details: bool = False) -> dict[str, Any]:
        return {"format": JSON_FORMAT, **asdict(self)}

    def _tables(self) -> list[Table]:
        rows = [
            [
                f"{case['instance']} {case['configuration']}".strip(),
                f"{case['runs_done']}/{case['runs']}",
                str(case["checkpoints"]),
                "-" if case["best"] is None else cost_text(case["best"]),
            ]
            for case in self.cases
        ]
        title = f"This {self.kind} is {self.state}"
        # A `solve` may be proven before its run.
        if self.kind != "solve":
            title += f": {self.runs_done:,} of {self.runs:,} runs are done"
        advice = ["`islands resume` goes on with it."] if self.state == "stopped" else []
        tables = [Table(["instance", "runs", "checkpoints", "best"], rows, advice, f"{title}.")]
        tables += [paragraphs(*_about(start)) for start in self.starts]
        notes = [f"Began with {_listed(self.versions)}."] if not self.starts else []
        if self.hosts:
            notes.append(f"Runs by host: {_listed(self.hosts)}.")
        notes += [f"Function {name}, from {module}." for name, module in self.functions.items()]
        return [*tables, paragraphs(*notes)] if notes else tables


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())


def _about(start: dict[str, Any]) -> list[str]:
    machine = ", ".join(
        filter(None, [f"{start['cpus']} CPUs", start["processor"], start["system"]])
    )
    return [
        f"{start['time']}: {start['command']}",
        f"From {start['host']} ({machine}), with the backend {start['backend']}.",
        f"{_listed(start['versions'])}.",
    ]


def status_of(job: Job, results: JobResults, checkpoints: Counter[int], is_running: bool) -> Status:
    cases = []
    for index, (case, runs) in enumerate(zip(job.cases, results.runs, strict=True)):
        found: list[Any] = [*runs.values(), results.proofs.get(index)]
        costs = (each.cost for each in found if each and each.cost is not None)
        labels = {"instance": case.problem.name, "configuration": case.configuration}
        counts = {"runs_done": len(runs), "runs": job.runs, "checkpoints": checkpoints[index]}
        cases.append(labels | counts | {"best": min(costs, default=None)})
    nodes = (node for runs in results.runs for run in runs.values() for node in {*run.nodes})
    state = "running" if is_running else "stopped"
    return Status(
        kind=job.kind,
        state="finished" if is_complete(job, results) else state,
        runs_done=sum(map(len, results.runs)),
        runs=job.runs * len(job.cases),
        cases=cases,
        hosts=dict(sorted(Counter(nodes).items())),
        versions=job.provenance.versions,
        starts=job.provenance.starts,
        functions=_modules_by_name(job),
    )


def _modules_by_name(job: Job) -> dict[str, str]:
    found: dict[str, set[str]] = {}
    for identity in (each for own in job.identities for each in own):
        found.setdefault(identity.name, set()).add(identity.module or "unknown")
    return {name: " ".join(sorted(modules)) for name, modules in found.items()}
