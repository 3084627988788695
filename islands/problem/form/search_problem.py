"""A problem as the searches see it."""

from islands.problem.model import Problem

SearchProblem = Problem
