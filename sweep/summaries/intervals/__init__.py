"""From a study's results to figures with intervals, and to the laboratory's."""
