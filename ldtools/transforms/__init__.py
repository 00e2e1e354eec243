"""Finite-size transforms of the quantities that events ask about."""
