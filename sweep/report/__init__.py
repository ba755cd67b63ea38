"""The report: a study's results as one page that works offline."""
