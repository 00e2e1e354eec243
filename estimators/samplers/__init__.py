"""Compiled draws from a law and its twists."""
