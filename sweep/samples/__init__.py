"""Opening a sample: from its keys and stored values to its phases."""
