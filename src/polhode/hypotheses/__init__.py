"""The explanations of the timing: one interface, and a file for each."""
