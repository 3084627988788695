"""What compiled code is built with: decorators, machine operations, random numbers and a cache."""
