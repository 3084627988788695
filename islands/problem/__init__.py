"""The instance and its objective. Begin with `Problem` in `model.py`.

`inputs` builds a problem from a user's data, `numbers` holds its numbers exactly, `rules` says what
makes a plan infeasible, and `form` rewrites it as a `SearchProblem`.
"""
