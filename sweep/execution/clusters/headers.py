"""Moved."""

from sweep.execution.clusters.scripts import job_header  # noqa: F401
