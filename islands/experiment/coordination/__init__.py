"""Carrying a job out: the coordinator, and what workers do for it."""
