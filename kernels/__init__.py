"""Numba kernels: arrays in, arrays out, voxel units. Private to sandsweep."""
