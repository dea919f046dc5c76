"""Many fits on Dask: the survey of an archive, and calibration on simulated data. Private."""
