"""The run store, and the tree of results that is built from it."""
