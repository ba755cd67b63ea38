"""Moved."""

from sweep.execution.clusters.adaptive import TimeIsUp, within_walltime  # noqa: F401
