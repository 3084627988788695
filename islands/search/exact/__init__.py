"""The exact methods, which give proofs and lower bounds. Begin with `Prover` in `prover.py`."""
