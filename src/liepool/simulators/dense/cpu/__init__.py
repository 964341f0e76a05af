"""Numba kernels. Each gives the same bits for any number of threads."""
