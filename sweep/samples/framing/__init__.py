"""Which part of a stored image is sample."""
