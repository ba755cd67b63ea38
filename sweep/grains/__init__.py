"""Grain packs: drawing them, and fitting them to a sample."""
