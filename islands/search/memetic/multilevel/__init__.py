"""Multilevel search: merge tasks, solve the smallest problem, and refine on the way back."""
