"""The public `Simulator`: one circuit on one problem, outside any run, with nothing counted or stored."""

import copy
import functools
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liepool.algebra.tapering import Tapering
from liepool.problems.base import Problem
from liepool.problems.generators import Generators, as_blocks, checked_angles
from liepool.problems.molecular import as_molecule
from liepool.problems.sources import load_unless_posed, problem_of
from liepool.shots import outcomes
from liepool.shots.plan import Group, Strings, measured_terms, plan
from liepool.simulators import base
from liepool.simulators.choice import simulator_for
from liepool.simulators.demand import Subspace
from liepool.simulators.execution import Execution, SimulatorOptions
from liepool.system.errors import InputError, concerning, whole_number
from liepool.system.machine import available_memory, format_bytes

_STATES_AT_ONCE = 2**22


class _Options(SimulatorOptions, Execution):
    pass


class _Engines:
    """Of one problem. A method makes a simulator for each ansatz that it tries, and all can use one Hamiltonian."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.scaled, self.units = problem.rescaled()
        """What the engines see. They round their sums to a fixed grid, which suits energies near 1."""
        self.lock = threading.RLock()
        """An engine works in its own few vectors, so threads take turns."""
        self._symmetric = Tapering.of(problem.qubits, problem.symmetries)
        self._known: dict[Any, tuple[set[int], Any]] = {}

    @functools.cached_property
    def plan(self) -> tuple[float, Strings, list[Group]]:
        """The constant, the other terms, and how they are measured."""
        constant, terms = measured_terms(self.problem)
        return constant, Strings.of(terms), plan(self.problem, Strings.of(terms), "split")

    def suited_to(self, subspace: Subspace, options: _Options, penalised: bool) -> Any:
        key = options, penalised, subspace.keeps_counts
        breaking = {flip for flip in subspace.flips if not self._symmetric.keeps(flip)}
        if key not in self._known or not breaking <= self._known[key][0]:
            objective = base.Objective(holds_counts=False)
            if penalised:
                objective = base.Objective(self.scaled.spin_weight(), particle_weight=self.scaled.particle_weight())
            self._known[key] = (
                breaking,
                simulator_for(self.scaled, subspace, options, objective=objective, wanted=options),
            )
        return self._known[key][1]


_shared: "weakref.WeakKeyDictionary[Any, _Engines]" = weakref.WeakKeyDictionary()


class Simulator:
    """A circuit on a problem's reference state, `|ψ⟩ = … exp(i·θ₂·P₂) · exp(i·θ₁·P₁) · |reference⟩`.

    It may be used from several threads, which take turns, and sent to other processes.

    Args:
        molecule: A molecule, a sum of Pauli strings, or anything that they are loaded from.
        strings: The generators, first to last. Each is a Pauli string with an odd number of Y, a `Block` such as
            `excitation` gives, or a list of strings that each have an angle.
        penalised: Whether energies and gradients include the penalties by which liepool's own methods hold a
            molecule's electron counts and spin, or a sum's particle numbers, which Pauli rotations need not keep.
        **options: `simulator`, `max_determinants`, `hamiltonian` and `device`, as for a run.

    Attributes:
        size: The number of angles.
    """

    def __init__(self, molecule: Any, strings: Generators = (), *, penalised: bool = False, **options: Any) -> None:
        self._source = load_unless_posed(molecule)
        self._options, self._penalised = _Options.checked(options, lambda place: str(place[0])), penalised
        self._generators = as_blocks(strings, self._source.qubits, "strings")
        self._connect()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_source", "_options", "_penalised", "_generators")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect()

    def energy(self, angles: ArrayLike) -> float:
        """The energy `⟨ψ|H|ψ⟩`, in Hartree for a molecule, at `size` angles."""
        with self._engines.lock:
            found = self._engine.energies(self._circuit, self._checked(angles))
        return self._engines.units.energy(found.objective)

    def energy_and_gradient(self, angles: ArrayLike) -> tuple[float, np.ndarray]:
        """The energy and its exact derivatives `∂E/∂θ_k`, by one more sweep through the circuit.

        Returns:
            The energy, and an array of shape (size,).
        """
        with self._engines.lock:
            found = self._engine.evaluate(self._circuit, self._checked(angles))
        return self._engines.units.energy(found.objective), self._engines.units.unit * found.gradient

    def sample_energy(
        self, angles: ArrayLike, shots: int | float, seed: int | np.random.Generator | None = None
    ) -> float:
        """An estimate of the energy as a noiseless device would give it, by the plan of `liepool shots`.

        Each shot is drawn from the exact distribution of its group's values. No penalty is included.

        Args:
            angles: Those of the circuit.
            shots: Their number over all groups, each of which needs one.
            seed: The same one gives the same draw. A NumPy generator goes on from call to call.

        Returns:
            The estimate. Its mean is the energy, and its variance about `shot_variance(angles) / shots`.
        """
        count = int(shots) if isinstance(shots, float) and shots.is_integer() else whole_number("shots", shots)
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed: should be a whole number from 0, or a NumPy generator, not {seed!r:.60}") from None
        with self._engines.lock, concerning("sample_energy"):
            constant, terms, groups = self._engines.plan
            return constant + outcomes.sampled(terms, groups, self._sparse_state(angles), count, rng)

    def shot_variance(self, angles: ArrayLike) -> float:
        """ε²M: the variance of `sample_energy` at these angles, times its shots."""
        with self._engines.lock:
            return outcomes.variance(*self._engines.plan[1:], self._sparse_state(angles))

    def truncation_error(self, angles: ArrayLike) -> float:
        """An estimate, from finer replays, of how far `energy` is from the truth.

        It is 0 on the exact simulator, and infinite where too much of the state is lost for an estimate.
        """
        with self._engines.lock:
            energy = self._engine.energies(self._circuit, self._checked(angles)).energy
            if not isinstance(self._engine, base.Approximating):
                return 0.0
            finer = self._engine.refine(self._circuit, self._checked(angles))
        return self._engines.units.unit * (abs(finer.energy - energy) + (finer.uncertainty or 0.0))

    def pool_gradients(self, angles: ArrayLike, pool: Generators) -> np.ndarray:
        """The derivative `⟨ψ|[H, iP]|ψ⟩` that each generator of a pool would have at the end of the circuit.

        Args:
            angles: Those of the circuit.
            pool: Generators, in the forms that `strings` takes.

        Returns:
            One derivative for each angle of each generator. On selected determinants it is sampled, to the error that
            the manual states.
        """
        blocks, engine, circuit = as_blocks(pool, self._source.qubits, "pool"), self._engine, self._circuit
        with self._engines.lock:
            if self._subspace.keeps_counts and not Subspace.of(self._engines.problem, blocks).keeps_counts:
                wider = Subspace(flips=self._subspace.flips, keeps_counts=False)
                engine = self._engines.suited_to(wider, self._options, self._penalised)
                circuit = engine.compile(self._generators)
            return self._engines.units.unit * engine.pool_gradients(circuit, self._checked(angles), blocks)

    def electrons_and_spin(self, angles: ArrayLike) -> tuple[float, float]:
        """A molecule's ⟨N⟩ and ⟨S²⟩."""
        as_molecule(self._engines.problem, "electrons_and_spin")
        with self._engines.lock:
            _, electrons, spin_squared = self._engine.observe(self._circuit, self._checked(angles))[:3]
        return electrons or 0.0, spin_squared or 0.0

    def density_matrices(self, angles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A molecule's spin-summed `one[p, q] = ⟨q† p⟩` and `two[p, q, r, s] = ⟨p† r† s q⟩`, as in PySCF."""
        as_molecule(self._engines.problem, "a density matrix")
        with self._engines.lock:
            return self._engine.density_matrices(self._circuit, self._checked(angles))

    def state(self, angles: ArrayLike) -> np.ndarray:
        """All 2^N real amplitudes `⟨s|ψ⟩`. Bit k of an index is qubit k, as in Qiskit."""
        size, checked = 2**self._source.qubits, self._checked(angles)
        if 12 * size > available_memory():
            raise InputError(
                f"a state of all {self._source.qubits} qubits takes {format_bytes(8 * size)}, "
                "for which there is no room"
            )
        state = np.empty(size)
        with self._engines.lock:
            for start in range(0, size, _STATES_AT_ONCE):
                some = np.arange(start, min(size, start + _STATES_AT_ONCE))
                state[some] = self._engine.amplitudes(self._circuit, checked, some[:, None])
        return state

    def _sparse_state(self, angles: ArrayLike) -> outcomes.SparseState:
        with self._engines.lock:
            states, _ = self._engine.likeliest(self._circuit, self._checked(angles), outcomes.MAX_STATES)
            return outcomes.SparseState.of(
                states[:, 0], self._engine.amplitudes(self._circuit, self._checked(angles), states)
            )

    def _connect(self) -> None:
        if (source := self._source) not in _shared:
            problem = problem_of(source)
            _ = problem.reference  # Once, since the copy is needed only so that the engines let go of their key.
            _shared.setdefault(source, _Engines(copy.copy(problem)))
        self._engines = _shared[source]
        self._subspace = Subspace.of(self._engines.problem, self._generators)
        with self._engines.lock:
            self._engine = self._engines.suited_to(self._subspace, self._options, self._penalised)
            self._circuit = self._engine.compile(self._generators)
        self.size = self._circuit.size

    def _checked(self, angles: ArrayLike) -> np.ndarray:
        return checked_angles(angles, self.size)
