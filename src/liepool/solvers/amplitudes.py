"""Amplitudes for ranking starters as the paper does: from a short VQE."""

from collections.abc import Sequence

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.pools.excitations import Excitation
from liepool.pools.qubit_excitations import qubit_excitation
from liepool.simulator.assembly import assemble
from liepool.solvers.journal import Journal
from liepool.solvers.meter import Meter
from liepool.solvers.optimiser import minimise
from liepool.solvers.preconditioner import Preconditioner, Scales
from liepool.solvers.settings import RunSettings
from liepool.solvers.state import State

_SHORT_VQE_ITERATIONS = 8


def vqe_amplitudes(integrals: Integrals, doubles: Sequence[Excitation]) -> np.ndarray:
    """The angles of one qubit excitation for each double, after a few iterations."""
    generators = [qubit_excitation(integrals.qubits, double) for double in doubles]
    simulator = assemble(integrals, generators)
    meter = Meter(simulator, RunSettings(method="ni-ducc"), None, State(), Journal())
    preconditioner = Preconditioner(Scales(integrals)(generators))
    return minimise(
        meter, simulator.compile(generators), np.zeros(len(doubles)), preconditioner, _SHORT_VQE_ITERATIONS
    ).angles
