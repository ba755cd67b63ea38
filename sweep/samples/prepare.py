"""Moved."""

from sweep.samples.pipeline import segment_scan as prepare

__all__ = ["prepare"]
