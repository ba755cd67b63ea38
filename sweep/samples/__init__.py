"""Preparing a sample: from its keys and stored values to pore and solid."""
