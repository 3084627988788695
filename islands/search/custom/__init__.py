"""A user's function as an algorithm."""
