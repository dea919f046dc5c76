"""Many fits on Dask. Private."""
