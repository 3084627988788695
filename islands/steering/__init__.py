"""Runs that a user's function steers: it sees all islands at each interval, and may act."""
