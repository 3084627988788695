"""`islands compile`: every kernel, by starting each kind of search on a small problem."""

import numpy as np

from islands.api.jobs import solve
from islands.archipelago.config import make_config
from islands.archipelago.settings import make_settings
from islands.compiled.compiling import side_by_side
from islands.formats.instances import load
from islands.problem.form.rewriting import search_form
from islands.problem.inputs.arrays import from_arrays
from islands.problem.model import Problem
from islands.regions.partition import compile_partitioning
from islands.runner.worker import new_shard
from islands.search.exact.messages import Passes
from islands.search.memetic.catalogue import OPERATORS
from islands.search.memetic.ruin.layout import lay_out_tasks
from islands.search.memetic.ruin.weighting import compile_weighting
from islands.search.memetic.tuning import RuinTuning


def compile_everything() -> None:
    # Every operator works where each processor holds one task. A tally gives the GA another kernel.
    one_each = from_arrays(flows=np.eye(4, k=1), machine="mesh:2x2")
    with side_by_side():
        for operator in OPERATORS:
            _start(one_each, algorithm="memetic", operator=operator.name)
        for problem in (one_each, from_arrays(np.eye(2), prices=[1, 2])):
            _start(problem, algorithm="paper", simulate_cores=True)
            _start(problem, cross="uniform")
        _start(one_each, algorithm="memetic", cooperation="regions")
        _start(one_each, algorithm=lambda problem, configs, costs, rng: configs)
        _start(one_each, steer=lambda run, rng: None)
        form = search_form(one_each).problem
        compile_partitioning(form)
        compile_weighting(lay_out_tasks(form, RuinTuning()))
        Passes(form)
    for cost, objective in ((np.pi, "total"), (np.pi, "makespan"), (1, "makespan")):
        from_arrays([[cost]], objective=objective).costs_of([[0]])
    solve(load("tap_10_3_1"), method="dolls", generations=1, islands=1, workers=1)


def _start(problem: Problem, **options: object) -> None:
    config = make_config(problem, make_settings({"islands": 2, **options}))
    new_shard(search_form(problem, config.algorithm.grouping).problem, config, 0, range(2))
