"""Measures of a volume: the kernels given tiles, labels and units."""
