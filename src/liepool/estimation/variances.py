"""The variance of an experiment's values: that of one shot of each circuit, in its own state, over its shots."""

import numpy as np

from liepool.estimation.commutators import Patches, PoolExperiment
from liepool.estimation.mixture import Mixture
from liepool.estimation.observable import Observable, signs_of
from liepool.estimation.shifts import ShiftExperiment
from liepool.estimation.states import SectorStates, moments

MAX_WORK = 2**26
"""Operations for one experiment. Beyond, its variances are estimated from some of its circuits."""
_MIN_GROUPS = 4
_MIN_LEADING = 32

WeightedStates = list[tuple[float, np.ndarray]]


def flip_count(observable: Observable) -> int:
    """The entries in a row of all groups' matrices together."""
    return sum(len(np.unique(group.terms.x)) for group in observable.groups)


class Variances:
    def __init__(self, observable: Observable, sector: SectorStates) -> None:
        self.diagonal = observable.diagonal(sector.determinants)
        self._sector = sector
        self._operators = [sector.operator(group.terms) for group in observable.groups]
        self._terms = [sector.on_indices(group.terms) for group in observable.groups]
        self._spreads = observable.group_spreads
        self._work_a_state = sector.size * flip_count(observable)

    def affordable(self, experiment: ShiftExperiment, rng: np.random.Generator) -> ShiftExperiment:
        is_large = len(experiment.shifts) * self._work_a_state > MAX_WORK
        return experiment.thinned(rng) if is_large else experiment

    def of_shifts(self, experiment: ShiftExperiment, mixture: Mixture, rng: np.random.Generator) -> np.ndarray:
        """A shifted circuit's energy has `Σ (⟨H_g²⟩ − ⟨H_g⟩²) / shots`, over the diagonal and the groups g."""
        circuits = len(experiment.shifts)
        groups, chances = self._some_groups(mixture.trajectory_count * circuits * self._work_a_state, rng)
        powers = np.array([self.diagonal, self.diagonal**2], np.float32)
        sums = np.zeros((circuits, 1 + len(groups), 2))
        for weight, states, _, of_circuit in mixture.batches():
            found = np.array([powers @ states**2, *(moments(self._operators[group], states) for group in groups)])
            np.add.at(sums, of_circuit, weight * found.transpose(2, 0, 1)[: len(of_circuit)])

        of_one_shot = np.maximum(sums[..., 1] - sums[..., 0] ** 2, 0.0)
        allotted = experiment.allotted[:, np.append(0, 1 + groups)]
        return experiment.variances((of_one_shot / allotted / np.append(1.0, chances)).sum(axis=1))

    def of_pool(self, experiment: PoolExperiment, mixture: Mixture, rng: np.random.Generator) -> np.ndarray:
        plan, states = experiment.plan, list(mixture.states())
        strings = self._sector.on_indices(plan.strings)
        pairs = sum(len(terms.x) ** 2 for terms in self._terms)
        groups, chances = self._some_groups(len(states) * self._sector.size * pairs, rng)

        # The means only take a little off the variances, so the largest amplitudes may stand for all in them.
        cells = sum(experiment.patches[group].anticommutes.size for group in groups)
        count = max(_MIN_LEADING, MAX_WORK // max(1, cells * len(states)))
        leading = [np.argsort(-abs(state), kind="stable")[: min(count, np.count_nonzero(state))] for _, state in states]

        of_strings = np.zeros(len(plan.sets))
        for group, chance in zip(groups, chances, strict=True):
            products = means = np.zeros((1, 1), np.float32)
            for (weight, state), own_leading in zip(states, leading, strict=True):
                found = self._sector.pair_expectations(self._terms[group], strings, state, own_leading)
                products = products + weight * found[0]
                means = means + weight * found[1]
            of_strings += _of_patches(experiment.patches[group], plan.sets, products, means) / chance

        variances = plan.weights**2 @ of_strings
        variances[plan.measured] += self._of_diagonal_commutators(experiment, states) / experiment.diagonal
        return variances

    def _some_groups(self, work: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """All if the work allows, and otherwise a systematic sample by their spreads, with each one's chance in it.

        A group's variance over its chance has no bias (Horvitz and Thompson), so the noise keeps its variance.
        """
        count = len(self._spreads)
        if work <= MAX_WORK or count <= _MIN_GROUPS:
            return np.arange(count), np.ones(count)
        wanted = max(_MIN_GROUPS, count * MAX_WORK / work)
        chances = np.minimum(1.0, wanted * self._spreads / self._spreads.sum())
        marks = np.floor(np.append(0.0, np.cumsum(chances)) + rng.random())
        chosen = np.flatnonzero(np.diff(marks))
        return chosen, chances[chosen]

    def _of_diagonal_commutators(self, experiment: PoolExperiment, states: WeightedStates) -> np.ndarray:
        """Of one shot. For a diagonal f, `[f, A]|x⟩ = s·(f(x′) − f(x))·|x′⟩`, where `A|x⟩ = s·|x′⟩`."""
        generators = [experiment.plan.generators[place] for place in experiment.plan.measured]
        flips = self._sector.flips(np.array([generator.string.x for generator in generators]))
        first, second = np.zeros((2, len(generators)))
        for weight, state in states:
            held = np.flatnonzero(state)
            determinants, amplitudes, diagonal = self._sector.determinants[held], state[held], self.diagonal[held]
            for number, (generator, flip) in enumerate(zip(generators, flips, strict=True)):
                image = signs_of(generator, determinants) * (self.diagonal[held ^ flip] - diagonal) * amplitudes
                first[number] += weight * image @ state[held ^ flip]
                second[number] += weight * image @ image
        return np.maximum(second - first**2, 0.0)


def _of_patches(patches: Patches, sets: np.ndarray, products: np.ndarray, means: np.ndarray) -> np.ndarray:
    """What one group of H adds to the variance of each string's gradient. `products` are ⟨h·h′⟩, and `means` ⟨h·iP⟩.

    A shot of a row has `4·(Σ ⟨h·h′⟩ − (Σ ⟨h·iP⟩)²)`, over the terms that anticommute with P. A column has one term.
    """
    anticommutes, rows, columns = patches
    variances = np.zeros(len(sets))

    by_row = np.flatnonzero(rows)
    present = anticommutes[by_row].astype(np.float32)
    of_row = ((present @ products) * present).sum(axis=1) - (means[by_row] * present).sum(axis=1) ** 2
    variances[by_row] = 4 * np.maximum(of_row, 0.0) / rows[by_row]

    by_column = np.flatnonzero(columns.sum(axis=1)[sets])
    of_cell = np.maximum(products.diagonal() - means[by_column] ** 2, 0.0) * anticommutes[by_column]
    inverse_shots = (1 / np.maximum(columns, 1)).astype(np.float32)
    variances[by_column] = 4 * (of_cell * inverse_shots[sets[by_column]]).sum(axis=1)
    return variances
