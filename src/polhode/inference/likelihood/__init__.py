"""The noise models, and the data compressed under them. Private."""
