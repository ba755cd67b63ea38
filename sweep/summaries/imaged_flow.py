"""Moved to `notes`."""

from sweep.summaries.notes import imaged_flow_notes as imaged_flow_notes
