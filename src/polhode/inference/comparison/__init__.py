"""The runs behind `compare`. Private."""
