"""Moved."""

from sweep.execution.clusters.connect import checked_workers  # noqa: F401
