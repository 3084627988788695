"""The memetic search: a small population whose every child is improved by local search."""
