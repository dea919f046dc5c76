"""The star as pure functions."""
