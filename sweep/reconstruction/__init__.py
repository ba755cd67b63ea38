"""Reconstruction: what determines a run, what it aims at, and the annealing itself."""
