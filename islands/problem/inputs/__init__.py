"""Building a checked `Problem` from arrays, names and machines. Begin with `building.py`."""
