"""A simulator for states that are too large to hold, but have most of their weight on a few million basis states."""
