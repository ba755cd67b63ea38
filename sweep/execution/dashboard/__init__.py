"""The Annealing tab of the Dask dashboard."""
