"""Moved."""

from sweep.io.spacing import size_in_name  # noqa: F401
