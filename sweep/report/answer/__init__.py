"""`prediction.html`: what a prediction found, for a reader who has never heard of annealing."""
