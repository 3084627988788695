"""What people call: everything in `islands.__all__`. With `as`, type checkers export a name."""

from islands.api.jobs import evaluate as evaluate
from islands.api.jobs import load as load
from islands.api.jobs import resume as resume
from islands.api.jobs import run as run
from islands.api.jobs import solve as solve
from islands.api.jobs import study as study
from islands.api.reports import results as results
from islands.api.reports import write_report as write_report
from islands.errors import InputError as InputError
from islands.errors import InputWarning as InputWarning
from islands.errors import Interrupted as Interrupted
from islands.errors import IslandsError as IslandsError
from islands.experiment.job import Progress as Progress
from islands.experiment.runs import Run as Run
from islands.formats.saving import save as save
from islands.problem.inputs.arrays import from_arrays as from_arrays
from islands.problem.inputs.generator import generate as generate
from islands.problem.model import Problem as Problem
from islands.problem.objective import Evaluation as Evaluation
from islands.report.experiment import Experiment as Experiment
from islands.report.experiment import Study as Study
from islands.report.solution import Solution as Solution
