"""Moved."""

from sweep.io.sheets import Line, Shown  # noqa: F401
