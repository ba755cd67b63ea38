"""Moved to `notes`."""

from sweep.summaries.notes import ADVICE as ADVICE
from sweep.summaries.notes import OF_FLOW as OF_FLOW
from sweep.summaries.notes import has_few_grains as has_few_grains
from sweep.summaries.notes import withheld_notes as withheld_notes
