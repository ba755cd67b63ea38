"""Moved."""

from sweep.execution.dashboard.page import _unpacked  # noqa: F401
