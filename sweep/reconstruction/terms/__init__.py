"""The energy terms, one object each."""
