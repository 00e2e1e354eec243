"""Problem files and data files."""
