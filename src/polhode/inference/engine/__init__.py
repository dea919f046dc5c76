"""The evidence and the posterior of any periodic signal. Private."""
