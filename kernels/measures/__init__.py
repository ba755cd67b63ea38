"""Counts and random walks behind the measures."""
