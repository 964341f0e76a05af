"""An experiment as a list of *settings*: commuting strings to measure, and how their outcomes add to its values."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString, y_sign
from liepool.estimation.commutators import PoolExperiment, commutator
from liepool.estimation.observable import Observable, signs_of
from liepool.estimation.shifts import ShiftExperiment


class Setting(NamedTuple):
    angles: np.ndarray
    strings: tuple[PauliString, ...]
    shots: int
    places: np.ndarray
    """The values that it adds to."""
    contributions: Callable[[np.ndarray], np.ndarray]
    """From the outcomes ±1 by shot and string, to what each shot adds to each of those values."""


def settings_of(
    experiment: ShiftExperiment | PoolExperiment, observable: Observable, angles: np.ndarray
) -> list[Setting]:
    if isinstance(experiment, ShiftExperiment):
        return list(_of_shifts(experiment, observable, angles))
    return list(_of_pool(experiment, observable, angles))


def all_bits(qubits: int) -> tuple[PauliString, ...]:
    """Z on each qubit."""
    return tuple(PauliString(qubits, 0, 1 << qubit) for qubit in range(qubits))


def basis_states(outcomes: np.ndarray) -> np.ndarray:
    """From those of `all_bits`."""
    return (outcomes < 0) @ (1 << np.arange(outcomes.shape[1]))


def _of_shifts(experiment: ShiftExperiment, observable: Observable, angles: np.ndarray) -> Iterator[Setting]:
    qubits, groups = observable.problem.qubits, []
    for terms, _ in observable.groups:
        strings = tuple(PauliString(qubits, x, z) for x, z in zip(terms.x.tolist(), terms.z.tolist(), strict=True))
        groups.append((strings, terms.values * [y_sign(string) for string in strings]))

    circuits = zip(experiment.shifted(angles), experiment.places, experiment.weights, experiment.allotted, strict=True)
    for shifted, place, weight, (of_diagonal, *of_groups) in circuits:

        def weighted_diagonal(outcomes: np.ndarray, weight: float = weight) -> np.ndarray:
            return weight * (observable.constant + observable.diagonal(basis_states(outcomes)))[:, None]

        yield Setting(shifted, all_bits(qubits), of_diagonal, np.array([place]), weighted_diagonal)
        for (strings, coefficients), shots in zip(groups, of_groups, strict=True):
            yield Setting(shifted, strings, shots, np.array([place]), _linear(weight * coefficients[:, None]))


def _of_pool(experiment: PoolExperiment, observable: Observable, angles: np.ndarray) -> Iterator[Setting]:
    plan, qubits = experiment.plan, observable.problem.qubits
    by_string = plan.weights.T.tocsr()
    for place, shots in zip(plan.measured.tolist(), experiment.diagonal, strict=True):
        yield _of_diagonal_commutator(observable, plan.generators[place], place, angles, shots)

    for (terms, _), (anticommutes, rows, columns) in zip(observable.groups, experiment.patches, strict=True):
        circuits: list[tuple[int, list[Any]]] = []
        for string in np.flatnonzero(rows):
            circuits.append((rows[string], [(string, term) for term in np.flatnonzero(anticommutes[string])]))
        for own_set, term in np.argwhere(columns):
            members = np.flatnonzero((plan.sets == own_set) & anticommutes[:, term])
            circuits.append((columns[own_set, term], [(string, term) for string in members]))

        for shots, cells in circuits:
            products = [commutator(qubits, terms, term, plan.strings, string) for string, term in cells]
            weights = by_string[[string for string, _ in cells]]
            places = np.unique(weights.indices)
            matrix = np.array([value for _, value in products])[:, None] * weights[:, places].toarray()
            yield Setting(angles, tuple(product for product, _ in products), shots, places, _linear(matrix))


def _of_diagonal_commutator(
    observable: Observable, generator: Block, place: int, angles: np.ndarray, shots: int
) -> Setting:
    """On the two basis states x and x′ that A joins, `[f, A] = s·(f(x′) − f(x))·X`, where `A|x⟩ = s·|x′⟩`.

    X is on all flipped qubits. The other strings tell the pair, by its x whose first flipped qubit is 0.
    """
    qubits, flip = generator.string.qubits, generator.string.x
    first, *others = f2.set_bits(flip)
    strings = list(all_bits(qubits))
    strings[first] = PauliString(qubits, flip, 0)
    for qubit in others:
        strings[qubit] = PauliString(qubits, 0, 1 << qubit | 1 << first)

    def contributions(outcomes: np.ndarray) -> np.ndarray:
        states = basis_states(outcomes) & ~(1 << first)
        jumps = observable.diagonal(states ^ flip) - observable.diagonal(states)
        return (signs_of(generator, states) * jumps * outcomes[:, first])[:, None]

    return Setting(angles, tuple(strings), shots, np.array([place]), contributions)


def _linear(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return lambda outcomes: outcomes @ matrix
