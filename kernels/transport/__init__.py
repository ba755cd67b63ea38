"""Conduction and Stokes flow on the pore voxels, and the multigrid that they share."""
