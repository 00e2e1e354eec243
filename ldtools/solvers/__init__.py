"""Exact values, each with an error estimate."""
