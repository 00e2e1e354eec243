"""Problem files, formulas and data columns."""
