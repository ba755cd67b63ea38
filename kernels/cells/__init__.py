"""Porosity and percolation of cubic cells."""
