"""Saving a problem, and reading it back."""

import oracle

import islands


def is_kept(document, path, **options):
    """False if the format refuses it. Otherwise every plan must cost what it did."""
    problem, plans = oracle.problem_of(document), list(oracle.all_assignments(document))
    try:
        islands.save(problem, path, **options)
    except islands.InputError as error:
        assert "cannot hold" in str(error)
        return False
    again = islands.load(path)
    assert again.costs_of(plans).tolist() == problem.costs_of(plans).tolist(), path
    return True
