"""Moved."""

from sweep.execution.worker.subtasks import DONE, map_blocks  # noqa: F401
