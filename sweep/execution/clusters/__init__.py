"""Starting, reaching and checking the Dask cluster that a study runs on."""
