"""Annealing a volume that is held whole."""
