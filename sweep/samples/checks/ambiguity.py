"""Moved."""

from sweep.samples.sample import segmentation_error

__all__ = ["segmentation_error"]
