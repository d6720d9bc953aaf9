"""Units of time, for all that reads, prints or counts in them."""

DAY = 86400.0
SECONDS_IN = {"d": DAY, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""By each unit's symbol, the largest first."""
EPOCH_FROM, EPOCH_UNTIL = 1e8, 1e11
"""Times between these are dates. Smaller ones count seconds from the start of a recording."""
