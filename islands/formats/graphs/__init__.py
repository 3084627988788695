"""Graphs as people keep them: edge lists, Matrix Market files and NetworkX objects."""
