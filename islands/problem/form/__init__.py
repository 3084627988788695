"""The search form of a problem, and the smaller problems that are made from it."""
