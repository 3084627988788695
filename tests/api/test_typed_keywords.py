import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import islands
from islands.options import commands
from islands.options.declaration import declared
from islands.options.job import ReportOptions
from islands.options.settings import RunSettings
from islands.search.catalogue import ALGORITHMS
from islands.search.memetic.catalogue import OPERATORS

SCRIPT = """\
from pathlib import Path

import numpy as np

import islands
from islands import {names}


class Graph:
    def is_multigraph(self) -> bool:
        return False


def mutate(genes: np.ndarray, processors: int, rng: np.random.Generator) -> None: ...


def chain(count: int) -> list[tuple[int, int]]:
    return [(k, k + 1) for k in range(count - 1)]


seen: list[islands.Progress] = []
problem: islands.Problem = islands.load(Graph(), machine="flat:4", imbalance="3%", ignore=["a"])
islands.load(Path("shop"), imbalance=0.03, objective="makespan")
islands.run(["tap_10_3_1", Path("a.tap"), problem], islands=4, mutate=mutate, cross="uniform")
islands.run(topology=chain, per_island=[dict(mutation=1)], time_limit=1, progress=seen.append)
islands.run(topology=[(0, 1)], start=np.zeros((2, 3), int), tuning={{"ruin": {{"most_tasks": 32}}}})
solution: islands.Solution = islands.solve(problem, objective=lambda plans: plans.sum(axis=1))
islands.solve("shop", current=solution, move_cost="disk", max_moved={{"disk": "5G"}}, enough="+3%")
islands.solve("shop", start=[0, 1], csv=Path("a.csv"), out="results", backend="local")
done: islands.Study = islands.study({{"instances": ["tap_10_3_1"]}}, out=Path("a"), extend=True)
islands.resume("results", runs=40, mutate=[mutate, "mine:swap"], workers=2)
islands.evaluate(problem, [0, 1], current="plan.csv", move_cost=5)
islands.write_report("results", page=False, figures=Path("figures"), format="svg")

islands.run(ilands=4)  # call-arg
islands.run(islands="four")  # arg-type
islands.solve("shop", time_limit="10")  # arg-type
islands.solve("shop", runs=3)  # call-arg
islands.study("study.toml", islands=4)  # call-arg
islands.load("shop", machine=4)  # arg-type
islands.resume("results", rnus=4)  # call-arg
islands.evaluate(problem, [0], max_moves=0.5)  # arg-type
islands.write_report("results", figure="a")  # call-arg
islands.sovle("shop")  # attr-defined
cost: str = islands.solve("shop").cost  # assignment
"""
# Reading these would take mypy most of its time, and no public signature has their types.
CONFIGURATION = """\
[mypy]
strict = True
[mypy-ray.*,matplotlib.*,numba.*,pandas.*,highspy.*,rich.*,filelock.*]
follow_imports = skip
"""


def test_mypy_passes_correct_calls_and_flags_wrong_ones(tmp_path):
    script = SCRIPT.format(names=", ".join(islands.__all__))
    (tmp_path / "script.py").write_text(script)
    (tmp_path / "mypy.ini").write_text(CONFIGURATION)
    # From another folder, mypy takes the package for an installed one, which needs `py.typed`.
    environment = os.environ | {"PYTHONPATH": str(Path(islands.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", "--cache-dir", os.devnull, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    found = re.findall(r"script.py:(\d+): error: .*\[([\w-]+)\]", done.stdout)
    expected = [
        (str(number), line.rpartition("# ")[2])
        for number, line in enumerate(script.splitlines(), 1)
        if "  # " in line
    ]
    assert found == expected, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (islands.run, commands.RunOptions),
        (islands.solve, commands.SolveOptions),
        (islands.study, commands.StudyOptions),
        (islands.load, commands.LoadOptions),
        (islands.resume, commands.ResumeOptions),
        (islands.evaluate, commands.EvaluateOptions),
        (islands.write_report, ReportOptions),
    ],
)
def test_help_describes_every_keyword_and_others_are_refused(function, options):
    parameters = inspect.signature(function).parameters
    text = " ".join(function.__doc__.split())
    for name, option in declared(options).items():
        assert name in parameters
        assert f"{name}: {option.help}" in text
    required = ["x" for each in parameters.values() if each.default is each.empty]
    with pytest.raises(islands.InputError, match=r"unknown (setting|option) 'ilands'"):
        function(*required, ilands=4)


def test_the_declared_choices_are_the_algorithms_and_operators_that_exist():
    settings = declared(RunSettings)
    assert settings["algorithm"].check.names == tuple(ALGORITHMS)
    assert settings["operator"].check.names == ("auto", *(each.name for each in OPERATORS))
