"""The keys of a sample, and the forms that their values may take."""
