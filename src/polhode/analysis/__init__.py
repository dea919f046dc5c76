"""The analyses: fit, compare, study, upper limits and the trials of a calibration."""
