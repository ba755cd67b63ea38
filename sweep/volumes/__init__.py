"""Reading and writing volumes, and the samples that they make."""
