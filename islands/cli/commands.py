"""The commands. Each returns its exit status.

Cyclopts makes the options and the help from their signatures and docstrings. They pass those on to
`islands.api`, and print what it returns.
"""

import json
import shlex
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import App, Parameter

from islands.cli.options import (
    Encoding,
    Force,
    Functions,
    Genetic,
    History,
    Ignore,
    Imbalance,
    Islands,
    Json,
    Machine,
    Moves,
    Objective,
    Out,
    Resume,
    Running,
    Search,
    Stopping,
    given,
    names_in,
)
from islands.cli.terminal import progress_bar, say
from islands.errors import InputError, Interrupted, IslandsError, NotWritten
from islands.problem.doubts import ignoring
from islands.version import __version__

if TYPE_CHECKING:
    from islands.problem.model import Problem

DONE = 0
FAILED = 1
INFEASIBLE = 3
INTERRUPTED = 130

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
def run(
    *instances: Annotated[
        str, Parameter(name="INSTANCE", help="Default: the twenty bundled instances.")
    ],
    runs: int = 20,
    prove: bool = False,
    proof_limit: float = 60,
    references: Path | None = None,
    machine: Machine = None,
    imbalance: Imbalance = None,
    ignore: Ignore = None,
    out: Out = None,
    resume: Resume = False,
    as_json: Json = False,
    history: History = False,
    encoding: Encoding = None,
    search: Search | None = None,
    genetic: Genetic | None = None,
    stopping: Stopping | None = None,
    archipelago: Islands | None = None,
    running: Running | None = None,
) -> int:
    """Repeat a search on each instance, and print the paper's table.

    Args:
        runs: Repeats of each instance. Default 20.
        prove: Fill in the optimum by exact search.
        proof_limit: Seconds for each proof. Default 60.
        references: A CSV of instance, cost and status, to measure gaps against.
    """
    options = given(search, genetic, stopping, archipelago, running)
    options |= {"runs": runs, "prove": prove, "proof_limit": proof_limit, "references": references}
    options |= {
        "out": out,
        "resume": resume,
        "encoding": encoding,
        "machine": machine,
        "imbalance": imbalance,
        "ignore": names_in(ignore),
    }
    return _carry_out(
        _api().run, instances or None, options, as_json=as_json, history=history, folder=out
    )


@app.command(sort_key=2)
def solve(
    instance: str,
    /,
    *,
    prove: bool = False,
    gap: float | None = None,
    method: str = "auto",
    enough: str | None = None,
    wave_limit: int | None = None,
    replanning: Moves | None = None,
    machine: Machine = None,
    imbalance: Imbalance = None,
    ignore: Ignore = None,
    csv: Path | None = None,
    partition: Path | None = None,
    page: Path | None = None,
    moves: Path | None = None,
    force: Force = False,
    out: Out = None,
    resume: Resume = False,
    as_json: Json = False,
    encoding: Encoding = None,
    search: Search | None = None,
    genetic: Genetic | None = None,
    stopping: Stopping | None = None,
    archipelago: Islands | None = None,
    running: Running | None = None,
) -> int:
    """Find the best assignment for one instance.

    Args:
        instance: A file, a folder of tables, or a generated name.
        prove: Prove it optimal, or give a lower bound if time runs out.
        gap: Prove, and stop once the answer is at most this many percent above the optimum.
        method: Prove by one method: assignment, cut, elimination, enumeration, relaxation, dolls,
            highs or toulbar2. By default it is chosen from the problem.
        enough: Peaks up to this level count as equal, so that the total decides, and then the
            number of moves. 80% and 0.8 are levels, and +3% a margin above the lowest peak found.
        wave_limit: The most moves that leave or enter a processor in one wave. At most one task of
            each group that stays apart then moves in a wave.
        csv: Write the assignment to this file, with the instance's names.
        partition: Write it as METIS does: a processor on each line, counted from 0.
        page: Write the answer to this file as an HTML page, with figures.
        moves: Write the moves from --current to this CSV file, with their waves and sizes.
    """
    options = given(replanning, search, genetic, stopping, archipelago, running)
    options |= {
        "prove": prove,
        "gap": gap,
        "method": method,
        "out": out,
        "resume": resume,
        "encoding": encoding,
    }
    options |= {"enough": enough, "wave_limit": wave_limit, "ignore": names_in(ignore)}
    options |= {"machine": machine, "imbalance": imbalance, "force": force}
    options |= {"csv": csv, "partition": partition, "page": page, "moves": moves}
    return _carry_out(_api().solve, instance, options, as_json=as_json, folder=out)


@app.command(sort_key=3)
def study(
    file: Path,
    /,
    *,
    out: Out = None,
    resume: Resume = False,
    extend: bool = False,
    ignore: Ignore = None,
    as_json: Json = False,
    history: History = False,
    encoding: Encoding = None,
    running: Running | None = None,
) -> int:
    """Compare configurations at an equal budget.

    Args:
        file: The study, in TOML.
        extend: Keep the runs of a smaller study in --out, and make only those that it lacks.
    """
    options = given(running) | {
        "out": out,
        "resume": resume,
        "encoding": encoding,
        "extend": extend,
        "ignore": names_in(ignore),
    }
    return _carry_out(_api().study, file, options, as_json=as_json, history=history, folder=out)


@app.command(sort_key=4)
def resume(
    folder: Path,
    /,
    *,
    runs: int | None = None,
    evaluators: int | None = None,
    functions: Functions | None = None,
    as_json: Json = False,
    history: History = False,
    running: Running | None = None,
) -> int:
    """Continue what --out stored.

    Args:
        folder: The folder given to --out.
        runs: Extend the job to this many runs in all.
        evaluators: Workers that share each call of your own objective, if not as before.
    """
    options = given(functions, running) | {"runs": runs, "evaluators": evaluators}
    return _carry_out(
        _api().resume, folder, options, as_json=as_json, history=history, folder=folder
    )


@app.command(sort_key=5)
def report(
    folder: Path,
    /,
    *,
    page: Path | None = None,
    table: Literal["text", "markdown", "latex"] | None = None,
    figures: Path | None = None,
    file_format: Annotated[Literal["pdf", "svg", "png"] | None, Parameter(name="--format")] = None,
    force: Force = False,
    as_json: Json = False,
    history: History = False,
) -> int:
    """Print the tables of what --out stored, and write its HTML page or its figures.

    Args:
        folder: The folder given to --out.
        page: Where to write the page. Default report.html in the folder, unless --table or
            --figures is given.
        table: How to print the tables. LaTeX needs the package booktabs.
        figures: Write each plot to a file in this folder, as wide as a paper's column.
        file_format: Of those files. Default pdf.
    """
    if file_format and not figures:
        raise InputError("--format is that of the figures; give their folder with --figures")
    page = page or (None if table or figures else folder / "report.html")
    written = {"page": page or False, "figures": figures, "format": file_format or "pdf"}
    result = _api().write_report(folder, **written, force=force)
    print(json.dumps(result.to_dict(history)) if as_json else result.table(table or "text"))
    for path in filter(None, (page, figures)):
        say(f"Wrote {path}")
    return DONE


@app.command(sort_key=5.5)
def status(folder: Path, /, *, as_json: Json = False) -> int:
    """Tell what a stored job has done, while it runs or afterwards, and where it ran.

    Args:
        folder: The folder given to --out.
    """
    result = _api().reports.status(folder)
    print(json.dumps(result.to_dict()) if as_json else result.table())
    return DONE


@app.command(sort_key=6)
def evaluate(
    instance: str,
    assignment: str,
    /,
    *,
    objective: Objective = None,
    replanning: Moves | None = None,
    machine: Machine = None,
    imbalance: Imbalance = None,
    ignore: Ignore = None,
    as_json: Json = False,
    encoding: Encoding = None,
) -> int:
    """Cost an assignment, and check it against the constraints.

    Args:
        instance: A file, a folder of tables, or a generated name.
        assignment: A .csv, .json, .sol, .sln or partition file, or processors as in 2,1,3.
    """
    from islands.formats.assignments import read_assignment
    from islands.report import plan_tables
    from islands.report.solution import evaluation_document
    from islands.report.table import render_all

    revision = _api().jobs.ProblemOptions(objective, **given(replanning))
    with ignoring(names_in(ignore)):
        problem = revision.load(instance, encoding, machine, imbalance)
        where = read_assignment(problem, assignment, encoding)
    answer = _api().evaluate(problem, where)
    if as_json:
        print(json.dumps(evaluation_document(answer, where)))
    else:
        print(render_all(plan_tables.evaluation(problem, where, answer), "text"))
    return DONE if answer.feasible else INFEASIBLE


@app.command(sort_key=7)
def generate(name: str, file: Path | None = None, /, *, force: Force = False) -> int:
    """Make a random instance.

    Args:
        name: FAMILY_N_M_K, the K-th of N tasks on M processors: tap, pipeline, mesh or calls.
        file: Where to write it; the ending chooses the format. Default NAME.tap, or NAME.json.
    """
    from islands.problem.inputs.generator import generated

    if (problem := generated(name)) is None:
        raise InputError(
            f"{name}: a generated name is tap_N_M_K, as in tap_50_10_1, or the same for pipeline, "
            "mesh or calls"
        )
    usual = Path(f"{name}.tap" if name.startswith("tap_") else f"{name}.json")
    return _save(problem, file or usual, overwrite=force)


@app.command(sort_key=8)
def convert(
    instance: str,
    file: Path,
    /,
    *,
    objective: Objective = None,
    replanning: Moves | None = None,
    machine: Machine = None,
    imbalance: Imbalance = None,
    ignore: Ignore = None,
    drop_names: bool = False,
    force: Force = False,
    encoding: Encoding = None,
) -> int:
    """Write an instance in another format, unless that would lose something.

    Args:
        instance: A file, a folder of tables, or a generated name.
        file: Ending in .json, .xlsx, .tap, .dat, .txt, .wcsp or .lp, or a folder for CSV tables.
        drop_names: Allow a format that numbers tasks and processors.
    """
    revision = _api().jobs.ProblemOptions(objective, **given(replanning))
    with ignoring(names_in(ignore)):
        problem = revision.load(instance, encoding, machine, imbalance)
    return _save(problem, file, overwrite=force, drop_names=drop_names)


@app.command(sort_key=9)
def example(
    folder: Path, /, *, kind: Literal["shop", "fleet", "hot-node"] = "shop", force: Force = False
) -> int:
    """Write example tables, to start your own from.

    Args:
        folder: A new folder for them.
        kind: shop (default) has all nine tables; fleet has hosts with prices and zones;
            hot-node has a load to spread.
    """
    from islands.formats.references import write_example

    write_example(kind, folder, overwrite=force)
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


def _api() -> Any:
    return import_module("islands.api")


def _save(problem: "Problem", file: Path, **options: bool) -> int:
    from islands.formats.benchmarks.wcsp import wcsp_offset
    from islands.formats.text.files import stem_and_suffix

    _api().save(problem, file, **options)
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
    folder: Path | None,
) -> int:
    """Run a job and print its result, which after Ctrl-C is what was finished."""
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
    print(json.dumps(result.to_dict(history)) if as_json else result.table())
    for failure in getattr(result, "failures", [])[:20]:
        culprit = f"{failure['instance']}, run {failure['run'] + 1}"
        say(f"error: {culprit}, failed every time: {failure['cause']}")
    if status == INTERRUPTED:
        say(
            "Interrupted: this is what was finished."
            + (f" `islands resume {folder}` goes on." if folder else "")
        )
    return status


def _status_of(result: Any) -> int:
    if isinstance(result, _api().Solution):
        return DONE if result.feasible else INFEASIBLE
    if result.failures:
        return FAILED
    solved = {each.fingerprint for each in result.instances if each.summary.feasible}
    return DONE if all(each.fingerprint in solved for each in result.instances) else INFEASIBLE
