"""The meter as a user's function sees it. It checks the arguments, converts the units, and asks the `CircuitMeter`."""

import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.methods.base import Setup
from liepool.methods.on_shots.meter import ShotMeter
from liepool.methods.user.on_shots import VALUES_AN_ENERGY, checked_shots, shots_for
from liepool.methods.user.session import Session
from liepool.problems.base import Problem
from liepool.problems.generators import Generators
from liepool.simulators.base import Circuit
from liepool.system.errors import InputError, concerning, whole_number


class Meter:
    """What your method measures through. liepool makes it, and counts each measurement as a device would pay for it.

    A circuit is a list of generators and their angles, `|ψ⟩ = … exp(i·θ₂·P₂) · exp(i·θ₁·P₁) · |reference⟩`. A generator
    is a Pauli string with an odd number of Y, as text or as a `PauliString`, or a `Block` such as `excitation` gives.

    Energies are in the problem's own unit. They include the penalties that hold the electron counts and the spin.

    In a run with `shots`, every answer is an estimate. Each call may name its own `shots`, which other runs ignore.
    A call that the budget has no room for ends the run, with the last yield as its result.

    Attributes:
        problem: The Hamiltonian, in the run's orbitals. It has `qubits`, `reference` (an integer whose bit k is
            qubit k), `electrons` (alpha and beta, or None), `symmetries` (masks of Z-strings) and `terms()`.
            `build_pool`, `verify` and `hamiltonian_to` take it in place of a molecule.
        pool: The certified pool of Pauli strings, the pool that you gave, or the excitations of `pool_kind`.
        rng: A NumPy generator with the run's seed. Draw from no other, or the run cannot resume exactly.
    """

    def __init__(self, session: Session, setup: Setup, pool: Sequence[Block]) -> None:
        self.problem: Problem = setup.users_problem or setup.problem
        self.pool: list[PauliString | Block] = [plainest(block) for block in pool]
        self.rng = np.random.default_rng(setup.settings.seed)
        self._session = session
        self._units = setup.units
        self._errors = np.zeros(0)

    def energy(self, generators: Generators, angles: ArrayLike, *, shots: float | None = None) -> float:
        """The energy `⟨ψ|H|ψ⟩` plus the penalties, for one evaluation. The trace shows it without them."""
        with concerning("meter.energy"):
            circuit, all_angles = self._session.prepare(generators, angles)
            shots = checked_shots(shots)
        if meter := self._on_shots:
            return self._estimate_energy(meter, circuit, all_angles, shots_for(meter, VALUES_AN_ENERGY, shots))
        found = self._session.meter.energies(circuit, all_angles)
        self._session.uncertainty = found.uncertainty
        return self._units.energy(found.objective)

    def energy_and_gradient(
        self, generators: Generators, angles: ArrayLike, *, shots: float | None = None
    ) -> tuple[float, np.ndarray]:
        """`energy` and its derivative in each angle, for one evaluation, as the paper counts.

        Of the `shots`, the energy takes as many as 16 angles do.
        """
        with concerning("meter.energy_and_gradient"):
            circuit, all_angles = self._session.prepare(generators, angles)
            shots = checked_shots(shots)
        if meter := self._on_shots:
            return self._estimate_with_gradient(meter, circuit, all_angles, shots)
        found = self._session.meter.evaluate(circuit, all_angles)
        self._session.uncertainty = found.uncertainty
        self._errors = np.zeros(len(self._session.own_part(found.gradient)))
        return self._units.energy(found.objective), self._units.unit * self._session.own_part(found.gradient)

    def pool_gradients(
        self, generators: Generators, angles: ArrayLike, pool: Generators | None = None, *, shots: float | None = None
    ) -> np.ndarray:
        """The derivative `⟨ψ|[H, iP]|ψ⟩` that each generator P would have at the circuit's end, for an evaluation each.

        Args:
            generators: Those of the circuit.
            angles: Theirs.
            pool: Any generators; by default `self.pool`.
            shots: For all of them together.

        Returns:
            One derivative for each angle of each generator of the pool.
        """
        with concerning("meter.pool_gradients"):
            blocks = self._session.pool_of(self.pool if pool is None else pool)
            circuit, all_angles = self._session.prepare(generators, angles, blocks)
            shots = checked_shots(shots)
        self._errors = np.zeros(blocks.size)
        if not blocks.blocks:
            return np.zeros(0)
        if meter := self._on_shots:
            total, alike = shots_for(meter, blocks.size, shots), np.ones(blocks.size)
            with concerning("meter.pool_gradients"):
                gradients, self._errors = meter.estimate_pool(circuit, all_angles, blocks.blocks, alike, total)
            return self._units.unit * gradients
        return self._units.unit * self._session.meter.pool_gradients(circuit, all_angles, blocks.blocks, blocks.size)

    def minimise(
        self,
        generators: Generators,
        angles: ArrayLike,
        iterations: int = 200,
        *,
        record: bool = False,
        shots: float | None = None,
    ) -> np.ndarray:
        """Optimise the angles as the built-in methods do, by BFGS on scaled angles.

        If the circuit begins with that of the last call, it goes on from that call's inverse Hessian. It ends early at
        the run's target or budget, so yield what it returns. With `optimise_orbitals`, it also rotates the orbitals.
        On shots, it is the built-in methods' gradient descent, and goes on until its shots are spent.

        Args:
            generators: Those of the circuit.
            angles: To start from.
            iterations: The most that it takes. Each costs about one evaluation.
            record: Write a row of the trace at each iteration, as NI-DUCC does.
            shots: For the whole call. By default those of 12 gradients, or half of the budget if nothing came before.

        Returns:
            The best angles that it found.
        """
        with concerning("meter.minimise"):
            if whole_number("iterations", iterations) < 1:
                raise InputError(f"iterations: should be at least 1, not {iterations}")
            iterations, shots = operator.index(iterations), checked_shots(shots)
            if meter := self._on_shots:
                return self._session.minimise_on_shots(meter, generators, angles, iterations, record, shots)
            return self._session.minimise(generators, angles, iterations, record)

    def probabilities(
        self, generators: Generators, angles: ArrayLike, count: int = 2048, *, shots: float | None = None
    ) -> dict[int, float]:
        """The probabilities of at most `count` of the likeliest basis states, for one evaluation. Bit k is qubit k."""
        with concerning("meter.probabilities"):
            if whole_number("count", count) < 1:
                raise InputError(f"count: should be at least 1, not {count}")
            circuit, all_angles = self._session.prepare(generators, angles, detail=count)
            shots = checked_shots(shots)
        if meter := self._on_shots:
            counts = meter.sample(circuit, all_angles, max(1, shots_for(meter, VALUES_AN_ENERGY, shots)))
            passed = sum(counts.values())
            found = [(state, times / passed) for state, times in counts.items()]
        else:
            states, weights = self._session.meter.likeliest(circuit, all_angles, operator.index(count))
            numbers = (int.from_bytes(row.tobytes(), "little") for row in states)
            found = list(zip(numbers, weights.tolist(), strict=True))
        return dict(sorted(found, key=lambda pair: (-pair[1], pair[0]))[:count])

    def cnots(self, generators: Generators) -> int:
        """The CNOTs that the trace would show for this circuit, on the run's coupling graph too. It is free."""
        with concerning("meter.cnots"):
            return self._session.cnots(generators)

    @property
    def uncertainty(self) -> float:
        """The order of magnitude of the last energy's error: 0 on the exact simulator, the standard error on shots."""
        return self._units.unit * self._session.uncertainty

    @property
    def gradient_errors(self) -> np.ndarray:
        """The standard errors of the last gradient or pool gradients. Without `shots` they are zeros."""
        return self._units.unit * self._errors

    @property
    def shots_left(self) -> int | None:
        """Of the run's budget; None if it has none."""
        return self._on_shots.shots_left if self._on_shots else None

    @property
    def _on_shots(self) -> ShotMeter | None:
        return self._session.meter if isinstance(self._session.meter, ShotMeter) else None

    def _estimate_energy(
        self, meter: ShotMeter, circuit: Circuit, angles: np.ndarray, shots: int, evaluations: int = 1
    ) -> float:
        (energy,), (self._session.uncertainty,) = meter.estimate_energy(circuit, angles, shots, evaluations)
        return self._units.energy(float(energy))

    def _estimate_with_gradient(
        self, meter: ShotMeter, circuit: Circuit, angles: np.ndarray, given_shots: int | None
    ) -> tuple[float, np.ndarray]:
        # A warm start's angles get no shots of their own, since the function does not see their gradient.
        scales = self._session.scales(circuit.generators)
        scales[: len(self._session.hidden_angles)] = 0.0
        values = int(np.count_nonzero(scales)) + VALUES_AN_ENERGY
        shots = shots_for(meter, values, given_shots)
        end = meter.counts.shots + shots

        for_gradient = shots - shots * VALUES_AN_ENERGY // values
        gradient, errors = meter.estimate_gradient(circuit, angles, scales, for_gradient)
        self._errors = self._session.own_part(errors)
        energy = self._estimate_energy(meter, circuit, angles, end - meter.counts.shots, evaluations=0)
        return energy, self._units.unit * self._session.own_part(gradient)


def plainest(block: Block) -> PauliString | Block:
    """A Pauli rotation as its string."""
    return block if block.masks else block.string
