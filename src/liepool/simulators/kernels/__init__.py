"""What the Numba kernels of all simulators share: compiling, threads, SIMD and bits."""
