"""The noise as a sum of terms, the solvers of its covariance, and its likelihood."""
