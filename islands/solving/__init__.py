"""What `solve` does, and the proofs of `run --prove`. Begin with `solve` in `solver.py`."""
