"""Conduction and Stokes flow through the pore space."""
