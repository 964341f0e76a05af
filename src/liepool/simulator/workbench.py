"""The simulator as researchers see it, to write their own methods on."""

import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liepool.algebra.block import MAX_MASKS, Block
from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.molecule import Molecule, load_molecule
from liepool.chemistry.right_state import spin_weight
from liepool.simulator import simulator
from liepool.simulator.assembly import assemble, keeps_counts
from liepool.simulator.execution import Execution
from liepool.simulator.states import whole_state
from liepool.system.errors import InputError

Generators = Iterable[str | PauliString | Block | Sequence[str | PauliString]]

# A method makes a simulator for each ansatz that it tries, and they can all use one Hamiltonian.
_engines: "weakref.WeakKeyDictionary[Integrals, dict[Any, simulator.Simulator]]" = weakref.WeakKeyDictionary()


class Simulator:
    """A circuit on a molecule's Hartree-Fock determinant, `|ψ⟩ = … exp(i·θ₂·P₂) · exp(i·θ₁·P₁) · |HF⟩`.

    `strings` lists the generators, first to last. Each is a Pauli string with an odd number of Y, a `Block` such as
    `excitation` gives, or a list of strings that each have an angle. `size` is the number of angles.

    Pauli rotations need not keep the electron counts or the spin. With `penalised`, energies and gradients include
    the penalties by which liepool's own methods hold them. `options` are `hamiltonian` and `device`.
    """

    def __init__(self, molecule: Any, strings: Generators = (), *, penalised: bool = False, **options: Any) -> None:
        self._integrals = (molecule if isinstance(molecule, Molecule) else load_molecule(molecule)).integrals
        self._execution, self._penalised = Execution.checked(options, lambda place: str(place[0])), penalised
        self._generators = _blocks(strings, self._integrals.qubits, "strings")
        self._engine = self._engine_for(self._generators)
        self._circuit = self._engine.compile(self._generators)
        self.size = self._circuit.size

    def energy(self, angles: ArrayLike) -> float:
        """`⟨ψ|H|ψ⟩` in Hartree, for angles of shape (size,)."""
        return self._engine.energies(self._circuit, self._checked(angles))[1]

    def energy_and_gradient(self, angles: ArrayLike) -> tuple[float, np.ndarray]:
        """The energy and its exact derivatives, of shape (size,), by one more sweep through the circuit."""
        found = self._engine.evaluate(self._circuit, self._checked(angles))
        return found.objective, found.gradient

    def pool_gradients(self, angles: ArrayLike, pool: Generators) -> np.ndarray:
        """For each angle of each generator of the pool, the derivative if it came last: `⟨ψ|[H, iP]|ψ⟩`."""
        blocks, engine, circuit = _blocks(pool, self._integrals.qubits, "pool"), self._engine, self._circuit
        if engine.space is not engine.sector and not keeps_counts(blocks):
            engine = self._engine_for([*self._generators, *blocks])
            circuit = engine.compile(self._generators)
        return engine.pool_gradients(circuit, self._checked(angles), blocks)

    def electrons_and_spin(self, angles: ArrayLike) -> tuple[float, float]:
        """⟨N⟩ and ⟨S²⟩."""
        found = self._engine.observe(self._circuit, self._checked(angles))
        return found.electrons, found.spin_squared

    def state(self, angles: ArrayLike) -> np.ndarray:
        """All 2^N real amplitudes. Bit k of an index is qubit k, as in Qiskit."""
        return whole_state(self._engine, self._circuit, self._checked(angles))

    def _engine_for(self, generators: Sequence[Block]) -> simulator.Simulator:
        integrals = self._integrals
        key = self._execution, self._penalised, keeps_counts(generators)
        known = _engines.setdefault(integrals, {})
        if key not in known or not all(known[key].sector.keeps(flip) for flip in {g.string.x for g in generators}):
            objective = simulator.Objective(
                spin_weight(integrals) if self._penalised else 0.0, holds_counts=self._penalised
            )
            # A copy, or the engine would keep its own key alive.
            known[key] = assemble(replace(integrals), generators, self._execution, objective=objective)
        return known[key]

    def _checked(self, angles: ArrayLike) -> np.ndarray:
        found = np.asarray(angles)
        if found.shape != (self.size,) or found.dtype.kind not in "iuf" or not np.isfinite(found).all():
            raise InputError(
                f"angles: should be {self.size} finite real numbers, not {found.dtype} of shape {found.shape}"
            )
        return np.array(found, float)


def _blocks(generators: Generators, qubits: int, name: str) -> list[Block]:
    if isinstance(generators, str):
        raise InputError(f"{name}: should be a list of generators, not one text")
    found = []
    for number, item in enumerate(getattr(generators, "strings", generators), 1):
        for member in item if isinstance(item, list | tuple) else [item]:
            try:
                found.append(_block(member, qubits))
            except (ValueError, TypeError) as error:
                raise InputError(f"{name}: generator {number}: {error}") from None
    return found


def _block(item: Any, qubits: int) -> Block:
    if not isinstance(item, str | PauliString | Block):
        raise TypeError(f"is a {type(item).__name__}, not a Pauli string or a block")
    block = item if isinstance(item, Block) else Block(PauliString.parse(item) if isinstance(item, str) else item)
    string, masks, classes = block.string, block.masks, block.classes
    if string.qubits != qubits:
        raise ValueError(f"has {string.qubits} qubits, but the molecule has {qubits}")
    if not string.has_odd_y:
        raise ValueError(f"{string} has an even number of Y, so it is no real rotation")
    if len(masks) > MAX_MASKS or any(mask >> qubits or (mask & string.x).bit_count() % 2 for mask in masks):
        raise ValueError(f"should have at most {MAX_MASKS} masks, each with an even number of the flipped qubits")
    if not classes or len(set(classes) & set(range(2 ** len(masks)))) < len(classes):
        raise ValueError(f"should list different classes below {2 ** len(masks)}")
    return block
