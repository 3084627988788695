"""Ejection chains, for a peak and for demands that depend on the processor."""
