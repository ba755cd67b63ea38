"""Tables and statistics of results, for the terminal, the plots and the report."""
