"""Windows, files and live streams as tasks on Dask distributed."""
