"""Jobs of many runs: assigning them to workers, proving optima, storing results."""
