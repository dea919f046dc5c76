"""The runs behind `study`. Private."""
