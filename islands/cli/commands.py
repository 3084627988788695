"""The commands. Each returns its exit status.

They pass their options on to `islands.api`, which they import late so that help is quick, and print
what it returns. Only what concerns printing is declared here.
"""

import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import App, Parameter

from islands.cli.options import keywords_of, taking
from islands.cli.terminal import progress_bar, say
from islands.errors import InputError, Interrupted, IslandsError, NotWritten
from islands.options.commands import (
    ConvertOptions,
    EvaluateOptions,
    ResumeOptions,
    RunOptions,
    SolveOptions,
    StudyOptions,
)
from islands.options.job import Overwriting, ReportOptions
from islands.problem.doubts import ignoring
from islands.version import __version__

if TYPE_CHECKING:
    from islands.problem.model import Problem

DONE = 0
FAILED = 1
INFEASIBLE = 3
INTERRUPTED = 130

Json = Annotated[bool, Parameter(name="--json", help="Print one JSON document.")]
History = Annotated[
    bool, Parameter(help="Add each island's history and the migration log to the JSON.")
]

app = App(
    name="islands",
    help="Put N tasks on M processors so that execution plus communication cost is least.\n\n"
    "An INSTANCE is a file, a folder, or a generated name such as tap_50_10_1.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
)


@app.command(sort_key=1)
@taking(
    RunOptions,
    first="runs seed algorithm population generations time_limit islands topology interval "
    "migrants prove workers address out",
)
def run(
    *instances: Annotated[
        str, Parameter(name="INSTANCE", help="Default: the twenty bundled instances.")
    ],
    as_json: Json = False,
    history: History = False,
    **options: Any,
) -> int:
    """Repeat a search on each instance, and print the paper's table."""
    from islands.api import jobs

    return _carry_out(jobs.run, instances or None, options, as_json=as_json, history=history)


@app.command(sort_key=2)
@taking(
    SolveOptions,
    first="objective time_limit prove gap current move_cost max_moves enough machine ignore csv "
    "moves page force out",
)
def solve(instance: str, /, *, as_json: Json = False, **options: Any) -> int:
    """Find the best assignment for one instance.

    Args:
        instance: A file, a folder of tables, or a generated name.
    """
    from islands.api import jobs

    return _carry_out(jobs.solve, instance, options, as_json=as_json)


@app.command(sort_key=3)
@taking(StudyOptions, first="out resume extend ignore encoding")
def study(file: Path, /, *, as_json: Json = False, history: History = False, **options: Any) -> int:
    """Compare configurations at an equal budget.

    Args:
        file: The study, in TOML.
    """
    from islands.api import jobs

    return _carry_out(jobs.study, file, options, as_json=as_json, history=history)


@app.command(sort_key=4)
@taking(ResumeOptions, first="runs evaluators")
def resume(
    folder: Path, /, *, as_json: Json = False, history: History = False, **options: Any
) -> int:
    """Continue what --out stored.

    Args:
        folder: The folder given to --out.
    """
    from islands.api import jobs

    return _carry_out(jobs.resume, folder, options, as_json=as_json, history=history, folder=folder)


@app.command(sort_key=5)
@taking(ReportOptions)
def report(
    folder: Path,
    /,
    *,
    table: Literal["text", "markdown", "latex"] | None = None,
    as_json: Json = False,
    history: History = False,
    **options: Any,
) -> int:
    """Print the tables of what --out stored, and write its HTML page or its figures.

    With --table or --figures, it writes a page only if --page asks for one.

    Args:
        folder: The folder given to --out.
        table: How to print the tables. LaTeX needs the package booktabs.
    """
    from islands.api import reports

    figures = options.get("figures")
    if "format" in options and not figures:
        raise InputError("--format is that of the figures; give their folder with --figures")
    options.setdefault("page", False if table or figures else folder / "report.html")
    result = reports.write_report(folder, **options)
    print(json.dumps(result.to_dict(history)) if as_json else result.table(table or "text"))
    for path in filter(None, (options["page"], figures)):
        say(f"Wrote {path}")
    return DONE


@app.command(sort_key=5.5)
def status(folder: Path, /, *, as_json: Json = False) -> int:
    """Tell what a stored job has done, while it runs or afterwards, and where it ran.

    Args:
        folder: The folder given to --out.
    """
    from islands.api import reports

    result = reports.status(folder)
    print(json.dumps(result.to_dict()) if as_json else result.table())
    return DONE


@app.command(sort_key=6)
@taking(EvaluateOptions)
def evaluate(instance: str, assignment: str, /, *, as_json: Json = False, **options: Any) -> int:
    """Cost an assignment, and check it against the constraints.

    Args:
        instance: A file, a folder of tables, or a generated name.
        assignment: A .csv, .json, .sol, .sln or partition file, or processors as in 2,1,3.
    """
    from islands.api import jobs
    from islands.formats.assignments import read_assignment
    from islands.report import plan_tables
    from islands.report.solution import evaluation_document
    from islands.report.table import render_all

    options = keywords_of(options)
    with ignoring(options.get("ignore")):
        problem = jobs.load_revised(instance, options.get("objective"), options)
        where = read_assignment(problem, assignment, options.get("encoding"))
    answer = jobs.evaluate(problem, where)
    if as_json:
        print(json.dumps(evaluation_document(answer, where)))
    else:
        print(render_all(plan_tables.evaluation(problem, where, answer), "text"))
    return DONE if answer.feasible else INFEASIBLE


@app.command(sort_key=7)
@taking(Overwriting)
def generate(name: str, file: Path | None = None, /, **options: Any) -> int:
    """Make a random instance.

    Args:
        name: FAMILY_N_M_K, the K-th of N tasks on M processors: tap, pipeline, mesh or calls.
        file: Where to write it; the ending chooses the format. Default NAME.tap, or NAME.json.
    """
    from islands.problem.inputs.generator import generated

    problem = generated(name)
    if problem is None:
        raise InputError(
            f"{name}: a generated name is tap_N_M_K, as in tap_50_10_1, or the same for pipeline, "
            "mesh or calls"
        )
    usual = Path(f"{name}.tap" if name.startswith("tap_") else f"{name}.json")
    return _save(problem, file or usual, overwrite=options.get("force", False))


@app.command(sort_key=8)
@taking(ConvertOptions)
def convert(instance: str, file: Path, /, *, drop_names: bool = False, **options: Any) -> int:
    """Write an instance in another format, unless that would lose something.

    Args:
        instance: A file, a folder of tables, or a generated name.
        file: Ending in .json, .xlsx, .tap, .dat, .txt, .wcsp or .lp, or a folder for CSV tables.
        drop_names: Allow a format that numbers tasks and processors.
    """
    from islands.api import jobs

    options = keywords_of(options)
    with ignoring(options.get("ignore")):
        problem = jobs.load_revised(instance, options.get("objective"), options)
    return _save(problem, file, overwrite=options.get("force", False), drop_names=drop_names)


@app.command(sort_key=9)
@taking(Overwriting)
def example(
    folder: Path, /, *, kind: Literal["shop", "fleet", "hot-node"] = "shop", **options: Any
) -> int:
    """Write example tables, to start your own from.

    Args:
        folder: A new folder for them.
        kind: shop (default) has all nine tables, fleet prices and zones, hot-node a load to spread.
    """
    from islands.formats.references import write_example

    write_example(kind, folder, overwrite=options.get("force", False))
    say(f"Wrote {folder}. Next: islands solve {shlex.quote(str(folder))}")
    return DONE


@app.command(name="compile", sort_key=10)
def compile_everything() -> int:
    """Compile everything now, for a container image or a cluster's nodes."""
    from islands.api import compiling
    from islands.compiled import code_cache

    if code_cache.folder() is None:
        raise IslandsError("no folder can hold compiled code; set ISLANDS_CACHE_DIR to one")
    with progress_bar():
        compiling.compile_everything()
    say(f"Everything is compiled, in {code_cache.folder()}")
    return DONE


def _save(problem: "Problem", file: Path, *, overwrite: bool, drop_names: bool = False) -> int:
    from islands.formats.benchmarks.wcsp import wcsp_offset
    from islands.formats.saving import save
    from islands.formats.text.files import stem_and_suffix

    save(problem, file, overwrite=overwrite, drop_names=drop_names)
    say(f"Wrote {file}")
    if stem_and_suffix(file)[1] != ".wcsp":
        return DONE
    offset = wcsp_offset(problem)
    if offset or problem.decimals:
        scale = f", then divide by {10.0**problem.decimals:.15g}" if problem.decimals else ""
        say(f"Its costs are whole and start at 0. To another solver's cost, add {offset}{scale}.")
    return DONE


def _carry_out(
    job: Callable[..., Any],
    subject: Any,
    options: dict[str, Any],
    *,
    as_json: bool,
    history: bool = False,
    folder: Path | None = None,
) -> int:
    """Run a job and print its result, which after Ctrl-C or an error is the best so far."""
    folder = folder or options.get("out")
    options = keywords_of(options)
    try:
        with progress_bar() as progress:
            result = job(subject, progress=progress, details=history, **options)
        status = _status_of(result)
    except Interrupted as interruption:
        result = interruption.result
        status = INTERRUPTED
    except NotWritten as error:
        say(f"error: {error}")
        result = error.result
        status = FAILED
    except IslandsError as error:
        if _has_a_plan(error.result):
            _print(error.result, as_json=as_json, history=history)
        raise
    _print(result, as_json=as_json, history=history)
    for failure in getattr(result, "failures", [])[:20]:
        culprit = f"{failure['instance']}, run {failure['run'] + 1}"
        say(f"error: {culprit}, failed: {failure['cause']}")
    if status == INTERRUPTED:
        advice = f" `islands resume {folder}` goes on." if folder else ""
        say(f"Interrupted: this is the best so far.{advice}")
    return status


def _print(result: Any, *, as_json: bool, history: bool) -> None:
    # At once, so that it comes before an error also where both go to one file.
    print(json.dumps(result.to_dict(history)) if as_json else result.table(), flush=True)


def _has_a_plan(result: Any) -> bool:
    from islands.report.solution import Solution

    if result is None:
        return False
    if isinstance(result, Solution):
        return result.feasible
    return bool(result.unfinished) or any(each.summary.feasible for each in result.instances)


def _status_of(result: Any) -> int:
    from islands.report.solution import Solution

    if isinstance(result, Solution):
        return DONE if result.feasible else INFEASIBLE
    if result.failures:
        return FAILED
    solved = {each.fingerprint for each in result.instances if each.summary.feasible}
    return DONE if all(each.fingerprint in solved for each in result.instances) else INFEASIBLE
