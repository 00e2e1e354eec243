"""Carrying the uncertainty of data through to an answer."""
