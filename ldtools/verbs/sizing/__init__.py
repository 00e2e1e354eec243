"""The parts of `size`: its target, the key that it varies, the search, and the result."""
