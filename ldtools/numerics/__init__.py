"""Numerical and symbolic tools that know nothing of probability models."""
