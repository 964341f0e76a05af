"""Greedy gradient-free ADAPT-VQE (Feniou and others, arXiv 2306.17159), here on the certified pool of Pauli strings.

With exp(iθP) at the end of a circuit, the energy is exactly

    E(θ) = mean + a·cos(2θ) + b·sin(2θ).

E(0) is known, so two more energies give the whole curve and its minimum. Each step appends the string whose minimum is
lowest, at that angle. No angle is ever optimised again, and no gradient is measured.
"""

import numpy as np


def greedy_adapt(meter, *, min_gain=1e-7):
    generators, angles = [], []
    energy = meter.energy(generators, angles)
    while meter.pool:
        minima = [minimum_along(meter, generators, angles, energy, string) for string in meter.pool]
        # Symmetry makes many minima equal, and rounding errors must not decide between them.
        best = int(np.argmin([round(lowest - energy, 12) for lowest, _ in minima]))
        lowest, angle = minima[best]
        if energy - lowest < min_gain:
            return
        generators = [*generators, meter.pool[best]]
        angles = [*angles, angle]
        energy = lowest
        yield generators, angles


def minimum_along(meter, generators, angles, energy, string):
    """The lowest energy that one more rotation about this string reaches, and its angle."""
    longer = [*generators, string]
    forward = meter.energy(longer, [*angles, np.pi / 4])  # mean + b
    backward = meter.energy(longer, [*angles, -np.pi / 4])  # mean − b
    mean = (forward + backward) / 2
    a = energy - mean
    b = (forward - backward) / 2
    return mean - np.hypot(a, b), np.arctan2(-b, -a) / 2
