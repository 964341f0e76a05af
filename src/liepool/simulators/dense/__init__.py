"""The exact simulator: all real amplitudes of one symmetry sector, on CPUs or GPUs, and on any number of ranks."""
