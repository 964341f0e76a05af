"""The VQE methods. Begin with `base.py`, which says what one is.

`builtin/` has one module for each of ours, and `user/` makes a method of a user's function. The rest is shared: the
meter, the ADAPT loop, the loop for a fixed ansatz, and the optimisers.
"""
