"""Moved."""

from sweep.io.formats.zarr_stores import MissingChunkError, NoMissingChunks  # noqa: F401
