"""Moved."""

from sweep.io.write import CellArray, write_vti  # noqa: F401
