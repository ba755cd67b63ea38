"""`sweep prepare`: segmenting by eye, in a page."""
