"""The gradients of a pool in a selected state: `2·⟨r|iP|ψ⟩` for each generator P, with the residual r = (H − E)·ψ.

P takes each determinant of ψ to a *partner*. For a partner inside the table, r is known. One outside needs H.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.simulators.selected.hamiltonian import SelectedHamiltonian
from liepool.simulators.selected.outside import MAX_QUBITS, Outside
from liepool.simulators.selected.recording import Team
from liepool.simulators.selected.residues import Excitations, electron_counts
from liepool.simulators.selected.sampling import Effort, Sample
from liepool.simulators.selected.table import Table
from liepool.simulators.selected.tape import Gates

_CHEAP_PAIRS = 50_000
"""Of a state and a generator. So many cost next to nothing."""


class Efforts(NamedTuple):
    inside: Effort
    outside: Effort


FOR_RANKING = Efforts(inside=Effort(draws=2**14, pairs=2**22), outside=Effort(draws=2**10, pairs=2**16))
FOR_VALUES = Efforts(inside=Effort(draws=2**20, pairs=2**28), outside=Effort(draws=2**16, pairs=2**22))


class PreparedPool:
    def __init__(self, blocks: Sequence[Block], gates: Gates, hamiltonian: SelectedHamiltonian, team: Team) -> None:
        self.blocks = tuple(blocks)
        self._gates = gates
        self._hamiltonian = hamiltonian
        self._team = team
        self._excitations: Excitations | None = None
        """Only if every generator is a fermionic excitation."""
        if hamiltonian.residues:
            self._excitations = hamiltonian.residues.excitations(gates)

    @functools.cached_property
    def _outside(self) -> Outside | None:
        residues = self._hamiltonian.residues
        if not (residues and self._excitations and len(self._gates.keys)) or residues.integrals.qubits > MAX_QUBITS:
            return None
        return Outside(residues.integrals, residues)

    def with_partners(self, table: Table, ket: np.ndarray, floor: float, room: int) -> tuple[Table, np.ndarray] | None:
        """As in heat-bath CI, add each determinant for which an amplitude times an integral passes the floor.

        The largest amplitudes get all their partners. None if there is no room, or if the pool has no integrals.
        """
        if not self._outside or np.ptp(electron_counts(table)):
            return None
        sizes = abs(ket)
        affordable_pairs = max(_CHEAP_PAIRS, len(ket) // 4)
        leading = min(len(ket), max(1, affordable_pairs // len(self._gates.keys)))
        least_leading = np.partition(sizes, -leading)[-leading]
        sizes[sizes >= 0.9 * least_leading] = np.inf  # With a margin, so that equal ones go together.
        sizes[sizes < floor] = 0.0  # They would need a coupling of over a Hartree, and most are that small.

        partners = self._outside.partners(table, sizes, floor, room - len(ket), self._team)
        if partners is None:
            return None
        return Table.of(np.vstack([table.states, partners]), self._outside.qubits), np.pad(ket, (0, len(partners)))

    def overlaps_inside(self, table: Table, ket: np.ndarray, effort: Effort) -> np.ndarray:
        """The transition densities give those of all fermionic excitations at once, without sampling."""
        stored = self._hamiltonian.store(table, allow_csr=not self._excitations)
        bra = self._hamiltonian.residual(stored, ket).vector
        if self._excitations:
            return self._excitations.overlaps(*self._hamiltonian.transition_densities(stored, bra, ket))
        return Sample.of(table, ket, self._gates, effort).overlaps(self._gates, table, bra)

    def overlaps_outside(self, table: Table, ket: np.ndarray, effort: Effort, room: int) -> np.ndarray:
        """With about `room` partners at a time."""
        gates = self._gates
        sample = Sample.of(table, ket, gates, effort._replace(pairs=max(effort.pairs, len(ket))))
        overlaps = np.zeros(len(gates.keys))
        for chosen, with_partners in sample.with_partners(gates, table, max(_CHEAP_PAIRS, room)):
            padded = np.append(ket, np.zeros(len(with_partners.keys) - len(ket)))
            bra = self._hamiltonian.apply_once(with_partners, padded)
            self._hamiltonian.add_penalties(with_partners, padded, bra)
            bra[: len(ket)] = 0.0
            overlaps[chosen] = sample.overlaps(gates.part(chosen), with_partners, bra)
        return overlaps
