"""Simulated annealing by swaps of one pore and one solid voxel."""
