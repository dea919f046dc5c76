"""Hypotheses, their priors, and noise. Private."""
