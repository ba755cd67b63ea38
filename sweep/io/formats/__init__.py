"""One reader a file format. Each gives a `Scan`, and `registry.py` says which files it takes."""
