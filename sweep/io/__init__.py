"""Reading and writing volumes and tables."""
