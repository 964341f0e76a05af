"""Experiments on a Qiskit `SamplerV2`: their circuits, and the estimates that their counts give.

Each circuit is the ansatz with a parameter for each rotation, a basis change, and a measurement of all qubits. It is
transpiled once, so all its shifts run the same gates. Every shot also measures the symmetries, and is discarded if it
breaks one. Where no shot of a circuit passes, all of them count.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.circuits.costs import Layout
from liepool.circuits.gates import as_counted
from liepool.estimation.commutators import PoolExperiment
from liepool.estimation.jobs import Counted, Jobs, Pub
from liepool.estimation.observable import Observable
from liepool.estimation.settings import Setting, all_bits, basis_states, settings_of
from liepool.estimation.shifts import ShiftExperiment
from liepool.estimation.trajectories import numbered_rotations
from liepool.problems.base import with_eigenvalues
from liepool.shots.basis import basis_change
from liepool.simulators.base import Circuit, Estimates

_CIRCUITS_KEPT = 2**10


class Basis(NamedTuple):
    """After the `gates`, each string and then each symmetry is its sign times the parity of the bits in its mask."""

    gates: tuple[Any, ...]
    masks: np.ndarray
    signs: np.ndarray


class SamplerDevice:
    fewest_shots = 256

    def __init__(self, observable: Observable, jobs: Jobs, layout: Layout, seed: int) -> None:
        self._observable = observable
        self._jobs = jobs
        self._layout = Layout(published=layout.published)  # The transpiler routes.
        self._seed = seed
        self._symmetries = with_eigenvalues(observable.problem, observable.sector.symmetries)
        self._basis = functools.lru_cache(_CIRCUITS_KEPT)(self._find_basis)
        self._ansatz = functools.lru_cache(2)(self._build_ansatz)
        self._circuit = functools.lru_cache(_CIRCUITS_KEPT)(self._transpile)

    def rounded(self, shots: np.ndarray) -> np.ndarray:
        """Down to powers of two. IBM wants the same shots for all circuits of a job, and so few jobs are needed."""
        _, bit_lengths = np.frexp(shots)
        return 2 ** (bit_lengths.astype(np.int64) - 1)

    def estimate(
        self, experiment: ShiftExperiment | PoolExperiment, circuit: Circuit, angles: np.ndarray, spent: int
    ) -> Estimates:
        settings = settings_of(experiment, self._observable, angles)
        size = experiment.size if isinstance(experiment, ShiftExperiment) else len(experiment.plan.generators)
        values, variances = np.zeros((2, size))
        for setting, counted in zip(settings, self._run(circuit, settings, spent), strict=True):
            outcomes, counts = self._checked(setting.strings, counted)
            contributions, shots = setting.contributions(outcomes), counts.sum()
            mean = counts @ contributions / shots
            values[setting.places] += mean
            if shots > 1:
                variances[setting.places] += counts @ (contributions - mean) ** 2 / (shots - 1) / shots
            else:  # One shot shows no variance, so it gets that of all shots, checked or not.
                unchecked = setting.contributions(self._outcomes(setting.strings, counted)[:, : len(setting.strings)])
                variances[setting.places] += np.var(unchecked, axis=0)
        return Estimates(values, np.sqrt(variances))

    def sample(self, circuit: Circuit, angles: np.ndarray, shots: int, spent: int) -> tuple[np.ndarray, np.ndarray]:
        strings = all_bits(self._observable.problem.qubits)
        setting = Setting(angles, strings, shots, np.zeros(0, int), basis_states)
        outcomes, counts = self._checked(strings, self._run(circuit, [setting], spent)[0])
        return basis_states(outcomes), counts

    def _run(self, circuit: Circuit, settings: Sequence[Setting], spent: int) -> list[Counted]:
        _, to_rotations = self._ansatz(circuit.generators)
        ansatz = " ".join(f"{block.string} {block.masks} {block.classes}" for block in circuit.generators)
        pubs = [
            Pub(
                f"{ansatz} then {' '.join(map(str, setting.strings))}",
                functools.partial(self._circuit, circuit.generators, setting.strings),
                to_rotations @ setting.angles,
                int(setting.shots),
            )
            for setting in settings
        ]
        return self._jobs.counts(pubs, spent)

    def _outcomes(self, strings: tuple[PauliString, ...], counted: Counted) -> np.ndarray:
        """±1 by bit string, for each string and then each symmetry."""
        basis = self._basis(strings)
        return basis.signs * f2.signs(counted.bits[:, None] & basis.masks)

    def _checked(self, strings: tuple[PauliString, ...], counted: Counted) -> tuple[np.ndarray, np.ndarray]:
        of_strings, of_symmetries = np.hsplit(self._outcomes(strings, counted), [len(strings)])
        passes = (of_symmetries > 0).all(axis=1)
        kept = passes if passes.any() else ~passes
        return of_strings[kept], counted.counts[kept]

    def _find_basis(self, strings: tuple[PauliString, ...]) -> Basis:
        gates, diagonal = basis_change([*((string, 1.0) for string in strings), *self._symmetries])
        masks, signs = [string.z for string, _ in diagonal], [sign for _, sign in diagonal]
        return Basis(tuple(gates), np.array(masks, np.int64), np.array(signs))

    def _build_ansatz(self, generators: tuple[Block, ...]) -> tuple[Any, Any]:
        """With the matrix from its angles to its parameters."""
        from qiskit import QuantumCircuit
        from qiskit.circuit import ParameterVector

        problem = self._observable.problem
        blocks, to_rotations = numbered_rotations(generators)
        parameters = ParameterVector("rotation", to_rotations.shape[0])
        circuit = QuantumCircuit(problem.qubits)
        for name, qubits, numbered in as_counted(problem.qubits, problem.reference, blocks, self._layout).gates:
            # A gate's angle is twice its rotation's, with either sign.
            angle = [] if numbered is None else [2 * np.sign(numbered) * parameters[round(abs(numbered) / 2) - 1]]
            getattr(circuit, name)(*angle, *qubits)
        return circuit, to_rotations

    def _transpile(self, generators: tuple[Block, ...], strings: tuple[PauliString, ...]) -> Any:
        circuit = self._ansatz(generators)[0].copy()
        for name, qubits, _ in self._basis(strings).gates:
            getattr(circuit, name)(*qubits)
        circuit.measure_all()
        return circuit if self._jobs.backend is None else self._transpiler.run(circuit)

    @functools.cached_property
    def _transpiler(self) -> Any:
        from qiskit.transpiler import generate_preset_pass_manager

        return generate_preset_pass_manager(2, self._jobs.backend, seed_transpiler=self._seed % 2**32)
