"""The Kalman solver: power laws with no cut-off, and jitter, in O(N)."""
