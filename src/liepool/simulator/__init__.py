"""Real amplitudes in one symmetry sector: sweeps of rotations, the Hamiltonian, and their gradients."""
