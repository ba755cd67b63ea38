"""Annealing a large volume in blocks."""
