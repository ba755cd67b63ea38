"""Moved."""

from sweep.io.formats.labelled import INDEX_NAMES, index_coordinates  # noqa: F401
