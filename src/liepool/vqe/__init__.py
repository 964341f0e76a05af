"""The solvers, and the runs that record and resume them."""
