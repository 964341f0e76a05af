"""One state on many MPI ranks: who holds what, moving it between them, and rank 0's orders."""
