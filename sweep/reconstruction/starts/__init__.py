"""The ways to make the volume at step 0."""
