"""Improving one shared plan in regions: sets of processors, with the tasks that are on them."""
