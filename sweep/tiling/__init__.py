"""Cutting a volume into tiles, and working on them in turn or on a cluster."""
