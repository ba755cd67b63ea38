"""Volumes to start from: random voxels, and packs of grains."""
