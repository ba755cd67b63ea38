"""Moved."""

from sweep.io.microscopes import rows_above_bar  # noqa: F401
