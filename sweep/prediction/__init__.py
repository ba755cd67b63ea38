"""`sweep predict`: the study that it writes, the table that it reads, and what it says."""
