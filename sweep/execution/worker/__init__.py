"""What a worker does: fitting, annealing and analysing, each into the store."""
