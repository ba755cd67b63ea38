"""Packs of spheres: the synthetic sandstone, and the start `"grains"`."""
