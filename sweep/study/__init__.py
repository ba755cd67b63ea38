"""Study files, and the plan of runs that they describe."""
