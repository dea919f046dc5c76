"""Compression, compiled kernels, sampling, diagnostics and results. Private."""
