"""What people call: everything in `islands.__all__`."""

from islands.api.jobs import evaluate, resume, run, solve, study
from islands.api.reports import write_report
from islands.errors import InputError, InputWarning, Interrupted, IslandsError
from islands.experiment.job import Progress
from islands.experiment.runs import Run
from islands.formats.instances import load
from islands.formats.saving import save
from islands.problem.inputs.arrays import from_arrays
from islands.problem.inputs.generator import generate
from islands.problem.model import Problem
from islands.problem.objective import Evaluation
from islands.report.experiment import Experiment, Study
from islands.report.solution import Solution
