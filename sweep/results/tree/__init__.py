"""The xarray tree of results, built from the store."""
