"""The recipe `auto`, and its fit to the sample."""
