"""UCCSD, a baseline: one Trotter step of `exp(T − T†)`, with the singles and doubles out of the reference.

The doubles come first, by falling MP2 amplitude, and start from those amplitudes. The singles start from zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from liepool.algebra.block import Block
from liepool.algebra.fermions import signed_excitation
from liepool.methods.base import Setup, Style
from liepool.methods.fixed_ansatz import FixedAnsatz
from liepool.methods.meter import CircuitMeter
from liepool.methods.pool_kinds import FERMIONIC_EXCITATIONS
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.methods.state import State
from liepool.problems.molecular import as_molecule


class Uccsd(FixedAnsatz):
    options = frozenset()
    pool_kind = replace(FERMIONIC_EXCITATIONS, options=frozenset(), is_generalised=False)
    style = Style(7, "#999933", "X")
    is_baseline = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        molecule = as_molecule(setup.problem, "uccsd")
        doubles, singles = molecule.doubles(), molecule.singles()
        amplitudes = molecule.mp2_amplitudes(doubles)
        order = np.argsort(-abs(amplitudes).round(9), kind="stable")

        excitations = [*(doubles[k] for k in order), *singles]
        self._generators = tuple(signed_excitation(molecule.qubits, e, fermionic=True) for e in excitations)
        self._first_angles = np.append(amplitudes[order], np.zeros(len(singles)))
        self._scales = Scales(setup.problem)
        self.pools = [self._generators]

    def first_state(self) -> State:
        return State(generators=self._generators, angles=self._first_angles)

    def completed(self, state: State, layers: int) -> State:
        """Its own excitations, in a warm start's order if that has the same ones."""
        if len(state.generators) == len(self._generators) and set(state.generators) == set(self._generators):
            return State(generators=state.generators, angles=state.angles)
        inherited = dict(zip(state.generators, state.gate_angles, strict=True))
        angles = [inherited.get(generator, 0.0) for generator in self._generators]
        return State(generators=self._generators, angles=np.append(state.orbital_angles, angles))

    def preconditioner(self, generators: Sequence[Block], meter: CircuitMeter) -> Preconditioner:
        return Preconditioner(self._scales(generators, meter.orbital_pairs))


METHOD = Uccsd
