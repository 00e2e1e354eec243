"""Laws and arrival processes fitted to data."""
