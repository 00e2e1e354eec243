"""Studies of speed and statistical quality, too long for the tests."""
