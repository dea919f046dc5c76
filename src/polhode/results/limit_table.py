"""The columns of limits.csv, and what they mean."""

CREDIBILITY = 0.95
ANGLES = ("wobble", "swing")
COLUMNS = (
    "period_low",
    "period_high",
    *(f"{name}_{part}" for name in ANGLES for part in ("limit", "prior_limit", "informative")),
    "effective_draws",
)

# The data add something if they lower the prior's limit by at least this share of it.
GAIN = 0.2
