"""The fast evidence of a periodic signal, from its harmonics."""
