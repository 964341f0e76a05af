"""The simulator's operations on a GPU, through CuPy."""
