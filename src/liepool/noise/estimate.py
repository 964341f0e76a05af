"""How far noise raises a circuit's energy, by Monte Carlo over its trajectories.

A shot has a Poisson number k of gate faults, with the mean Λ (`device.py`), and likewise some readout faults. So

    rise(Λ) = Σ_k Poisson(k; Λ) · (the mean rise of trajectories with k faults),

and one sample serves every Λ. It is drawn in two phases (Särndal, Swensson and Wretman, *Model Assisted Survey
Sampling*, chapter 9):

1. A large *population* is drawn, stratified by the numbers of faults. Single faults are all listed, if they are few
   enough. Each member gets its frame, its verdict in the symmetry check and a cheap *guess* g of its rise.
2. Member i is simulated with a probability π_i that follows its weight. Its rise y then counts as `g + (y − g)/π`, and
   that of the others as g. This has no bias, however poor the guess. Where a linear fit to the simulated members
   guesses far better, it stands for g (the regression estimator, whose bias vanishes faster than its error).

Both phases grow until the standard errors are small enough.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from liepool.noise import faults
from liepool.noise.circuit import NoisyCircuit
from liepool.noise.device import gate_rate
from liepool.noise.faults import Trajectories
from liepool.system.errors import InputError
from liepool.system.progress import stage

FOLDING = 3
"""For zero-noise extrapolation, each CNOT is replaced by so many."""
EXTRAPOLATION = FOLDING / (FOLDING - 1), -1 / (FOLDING - 1)
"""The straight line through the energies without folding and with it, at no noise, is this sum of the two."""
MAX_FAULTS = 10_000
"""In a mean shot."""
MIN_PASSING = 50
"""Members that must pass the check, for it to have an estimate."""

_FIRST_POPULATION, _MAX_POPULATION = 2**14, 2**22
"""With fewer at first, too few pairs of faults pass the check for an honest standard error."""
_MAX_DRAWN_FAULTS = 2**27
_LISTED_PER_MEMBER = 4
"""Single faults are all listed unless they outnumber the population by more than this."""
_MIN_STRATUM = 8
_FIRST_SIMULATIONS = 64
"""For each figure. Fewer would not tell how good the guesses are."""
_MIN_FITTED = 32
"""Simulated members for a fit. It must also leave less than `_MAX_MISFIT` of the guesses' squared error."""
_MAX_MISFIT = 0.5
"""A smaller gain may be chance."""
_CHEAP_WORK = 2**36
"""Operations that take some seconds. If all single faults take fewer, the susceptibilities are exact."""
_NEGLIGIBLE_STRATUM = 1e-9
_MAX_CANCELLATION = 10
"""Where rises of both signs cancel further, the precision is relative to their sizes."""
_MARGIN = 1.3
"""On the work that a standard error is expected to need, so that one more round mostly does."""

logger = logging.getLogger(__name__)


class Estimate(NamedTuple):
    """Both are NaN where too few shots pass the check."""

    value: float
    error: float = 0.0


class Figures(NamedTuple):
    """A rise is over the noiseless energy. The susceptibilities are those without readout errors."""

    rise: Estimate
    checked_rise: Estimate
    mitigated_rise: Estimate
    """After the check, and extrapolated."""
    susceptibility: Estimate
    checked_susceptibility: Estimate
    acceptance: float
    folded_acceptance: float
    is_precise: bool
    """Whether the standard errors are as small as was asked."""


_ESTIMATED = ("rise", "checked_rise", "mitigated_rise", "susceptibility", "checked_susceptibility")
"""The `Figures` that have a standard error."""


class _Figure(NamedTuple):
    """A mean over the population, and to first order how it depends on that."""

    value: float
    weights: np.ndarray
    """Its derivative by each member's rise."""
    deviations: np.ndarray
    """What each member adds to its error."""


class _Population:
    """Trajectories, and for each its probability at the mean number of faults, after folding, and for dE/dp."""

    def __init__(self, circuit: NoisyCircuit, mean_faults: float, size: int, seed: int) -> None:
        rng = np.random.default_rng([seed, size])
        gate, readout = circuit.gate_faults, circuit.readout_faults
        counts, probabilities = _fault_counts(mean_faults, readout.rates.sum())

        # The trajectory without faults is listed, and perhaps each with one gate fault. The others are drawn.
        listed = len(gate.rates) if len(gate.rates) <= _LISTED_PER_MEMBER * size else 0
        faulty = probabilities[:, 1:]
        by_probability = _row_shares(faulty).max(axis=0)
        # Square roots favour the rare pairs of faults, which pass the check together and so weigh more after it.
        by_square_root = _row_shares(np.sqrt(faulty)).max(axis=0)
        expected = size * np.maximum(by_probability, by_square_root)
        expected[0] = size if len(gate.rates) and not listed else 0
        kinds, strata, shares = _allocate(np.append(0.0, expected), rng)
        listed_shares = gate.rates[:listed] / gate.rates.sum()
        kinds = np.concatenate([[0], np.ones(listed, int), kinds])
        shares = np.concatenate([[1.0], listed_shares, shares])
        self.strata = np.concatenate([np.full(1 + listed, -1), strata])
        """−1 for those that are listed."""

        # Each trajectory has its gate faults first.
        gate_counts, readout_counts = counts[kinds].T
        is_readout = np.repeat(np.tile([False, True], len(kinds)), counts[kinds].ravel())
        numbers = np.empty(len(is_readout), np.int32)
        numbers[~is_readout] = np.append(np.arange(listed, dtype=np.int32), gate.draw(gate_counts.sum() - listed, rng))
        numbers[is_readout] = len(gate.rates) + readout.draw(readout_counts.sum(), rng)
        self.trajectories = Trajectories.of(numbers, gate_counts + readout_counts)

        self.plain, self.folded = probabilities[:, kinds] * shares
        self.single = gate.rates.sum() * shares * (kinds == 1)
        frames = faults.frames(circuit.faults, self.trajectories)
        self.passes = circuit.passes(frames)
        self.guesses = circuit.guessed_rises(frames)
        self.lots = rng.random(len(kinds))
        """A member is simulated once its π exceeds its lot, so a larger sample holds the smaller one."""
        self.rises = np.where(kinds == 0, 0.0, np.nan)

    def figures(self, rises: np.ndarray) -> list[_Figure]:
        """In the order of `_ESTIMATED`."""
        checked = self._mean(self.plain * self.passes, rises)
        checked_folded = self._mean(self.folded * self.passes, rises)
        first, second = EXTRAPOLATION
        mitigated = _Figure(
            first * checked.value + second * checked_folded.value,
            first * checked.weights + second * checked_folded.weights,
            first * checked.deviations + second * checked_folded.deviations,
        )
        sums = [
            _Figure(weights @ rises, weights, weights * rises) for weights in (self.single, self.single * self.passes)
        ]
        return [self._mean(self.plain, rises), checked, mitigated, *sums]

    def variance_among_drawn(self, deviations: np.ndarray) -> float:
        """The members of a stratum are independent, so their scatter has the variance of both phases."""
        strata, own = self.strata[self.strata >= 0], deviations[self.strata >= 0]
        sizes = np.bincount(strata)[strata]
        from_mean = own - np.bincount(strata, own)[strata] / sizes
        return float(np.sum(from_mean**2 * sizes / (sizes - 1)))

    def _mean(self, weights: np.ndarray, rises: np.ndarray) -> _Figure:
        """NaN if it rests on too few members, as where nearly all fail the check."""
        total, drawn = weights.sum(), weights[self.strata >= 0]
        if total * len(drawn) < MIN_PASSING * (self.plain[self.strata >= 0].sum() if len(drawn) else 0) or not total:
            return _Figure(math.nan, 0 * weights, 0 * weights)
        weights = weights / total
        mean = weights @ rises
        return _Figure(mean, weights, weights * (rises - mean))


def estimate(circuit: NoisyCircuit, gate_error: float, precision: float, seed: int, only: str | None = None) -> Figures:
    """Each standard error is at most `precision` of its own rise, and the extrapolation's of the unmitigated one.

    `only` may name the one of the `Figures` that is wanted. Then no more is done than its precision needs.
    """
    mean_faults = gate_rate(gate_error) * circuit.gate_faults.rates.sum()
    if mean_faults > MAX_FAULTS:
        raise InputError(
            f"at this gate error a shot has more than {MAX_FAULTS:,} faults, which leave nothing of its state; "
            "take a smaller gate error or an earlier step"
        )
    faults_a_member = 1 + (1 + FOLDING) * mean_faults + 2 * circuit.readout_faults.rates.sum()
    max_size = min(_MAX_POPULATION, int(_MAX_DRAWN_FAULTS / faults_a_member))
    is_cheap = not only and circuit.work * len(circuit.gate_faults.rates) <= _CHEAP_WORK

    size = min(_FIRST_POPULATION, max_size)
    population = _Population(circuit, mean_faults, size, seed)
    is_wanted = np.array([only in (None, name) for name in _ESTIMATED])
    simulations = float(_FIRST_SIMULATIONS) * is_wanted
    with stage("simulating faults") as shown:
        while True:
            chances = _chances(population, simulations, is_certain=is_cheap & (population.strata < 0))
            figures, of_drawing, of_simulating = _simulated(circuit, population, chances)
            errors = np.sqrt(of_drawing + of_simulating)
            allowed = np.where(is_wanted, (precision * _scales(figures, circuit.problem.units.unit)) ** 2, math.inf)
            has_estimates = not np.isnan([figure.value for figure in figures])[is_wanted].any()
            is_precise = bool((errors**2 <= allowed).all())
            shown.update(detail=f"rise {figures[0].value:.3g} ± {errors[0]:.1g}")
            if is_precise and (has_estimates or size == max_size):
                break

            # Either phase may take half of the variance, and the second also what the first leaves.
            growth = (2 * of_drawing / allowed).max() if has_estimates else math.inf
            if growth > 1 and size < max_size:
                size = int(min(max_size, size * min(max(2, _MARGIN * growth), 16)))
                population = _Population(circuit, mean_faults, size, seed)
                continue
            excess = of_simulating / np.maximum(allowed - of_drawing, allowed / 2)
            if (excess <= 1).all():
                break
            simulations *= np.where(excess > 1, np.minimum(_MARGIN * excess, 16), 1)

    rise, checked, mitigated, susceptibility, checked_susceptibility = (
        Estimate(float(figure.value), math.nan if math.isnan(figure.value) else float(error))
        for figure, error in zip(figures, errors, strict=True)
    )
    plain, folded = (float(own @ population.passes / own.sum()) for own in (population.plain, population.folded))
    return Figures(rise, checked, mitigated, susceptibility, checked_susceptibility, plain, folded, is_precise)


def _fault_counts(mean_faults: float, mean_readout_faults: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a number of gate faults and one of readout faults, and their probabilities without folding and with it.

    The first two rows are no fault, and one gate fault.
    """
    plain, folded, readout = (
        _poisson(mean, of_largest)
        for mean, of_largest in (
            (mean_faults, FOLDING * mean_faults),
            (FOLDING * mean_faults, FOLDING * mean_faults),
            (mean_readout_faults, mean_readout_faults),
        )
    )
    by_readout_and_gates = readout[:, None] * np.array([plain, folded])[:, None]
    any_fault = -math.expm1(-mean_faults - mean_readout_faults)
    is_kept = by_readout_and_gates.max(axis=0) > _NEGLIGIBLE_STRATUM * any_fault
    is_kept[0, :2] = True
    return np.argwhere(is_kept)[:, ::-1], by_readout_and_gates[:, is_kept]


def _poisson(mean: float, of_largest: float) -> np.ndarray:
    """The probabilities of 0, 1, …, far past the mean `of_largest`."""
    counts = np.arange(int(of_largest + 7 * math.sqrt(of_largest)) + 12)
    if not mean:
        return 1.0 * (counts == 0)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    return np.exp(counts * math.log(mean) - mean - log_factorials)


def _row_shares(weights: np.ndarray) -> np.ndarray:
    """Each row over its sum. A row of zeros stays one."""
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _allocate(expected: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each member its kind, its stratum, and the share of its kind that it stands for.

    A kind that expects enough members is a stratum. The rare kinds share one, in which they are drawn at random.
    """
    sizes = np.where(expected >= _MIN_STRATUM, expected.round(), 0).astype(int)
    kinds = np.repeat(np.arange(len(expected)), sizes)
    rare = np.flatnonzero((expected > 0) & (sizes == 0))
    if not len(rare):
        return kinds, kinds, 1 / sizes[kinds]
    count = max(_MIN_STRATUM, round(expected[rare].sum()))
    chances = expected / expected[rare].sum()
    drawn = rng.choice(rare, count, p=chances[rare])
    strata = np.append(kinds, np.full(count, len(expected)))
    return np.append(kinds, drawn), strata, np.append(1 / sizes[kinds], 1 / (count * chances[drawn]))


def _chances(population: _Population, simulations: np.ndarray, is_certain: np.ndarray) -> np.ndarray:
    """π of each member. Beside the certain ones, each figure gets about so many simulations, where it has weight."""
    chances = 1.0 * is_certain
    for figure, count in zip(population.figures(population.guesses), simulations, strict=True):
        weights = abs(figure.weights) * (population.trajectories.counts > 0) * ~is_certain
        if weights.any():
            chances = np.maximum(chances, count * weights / weights.sum())
    return np.minimum(chances, 1.0)


def _simulated(
    circuit: NoisyCircuit, population: _Population, chances: np.ndarray
) -> tuple[list[_Figure], np.ndarray, np.ndarray]:
    """The figures, and the variance that each has from the first phase and from the second."""
    chosen = np.flatnonzero(population.lots < chances)
    new = chosen[np.isnan(population.rises[chosen])]
    population.rises[new] = circuit.rises(population.trajectories.part(new))

    rises = _fitted_guesses(population, chosen)
    corrections = (population.rises[chosen] - rises[chosen]) / chances[chosen]
    rises[chosen] += corrections
    figures = population.figures(rises)

    of_drawing, of_simulating = [], []
    is_drawn = population.strata[chosen] >= 0
    for figure in figures:
        by_member = (1 - chances[chosen]) * (figure.weights[chosen] * corrections) ** 2  # Horvitz and Thompson.
        of_simulating.append(by_member.sum())
        of_drawing.append(max(0.0, population.variance_among_drawn(figure.deviations) - by_member[is_drawn].sum()))
    return figures, np.array(of_drawing), np.array(of_simulating)


def _fitted_guesses(population: _Population, chosen: np.ndarray) -> np.ndarray:
    """Large angles make the guesses poor, and then a fit to them and to the number of faults does far better."""
    guesses = population.guesses.copy()
    for verdict in (False, True):
        members = np.flatnonzero(population.passes == verdict)
        is_chosen = np.isin(members, chosen)
        if is_chosen.sum() < _MIN_FITTED:
            continue
        simulated = members[is_chosen]
        rises = population.rises[simulated]
        predictors = np.column_stack([population.guesses[members], population.trajectories.counts[members]])
        coefficients = np.linalg.lstsq(predictors[is_chosen], rises)[0]
        fitted = predictors @ coefficients
        misfit = np.sum((fitted[is_chosen] - rises) ** 2)
        misfit_of_guesses = np.sum((population.guesses[simulated] - rises) ** 2)
        if misfit < _MAX_MISFIT * misfit_of_guesses:
            guesses[members] = fitted
    return guesses


def _scales(figures: list[_Figure], unit: float) -> np.ndarray:
    """What each precision is relative to."""
    scales = []
    for figure in figures:
        rounding = 1e-12 * unit * abs(figure.weights).sum() + 1e-100
        scales.append(np.fmax(abs(figure.value), max(abs(figure.deviations).sum() / _MAX_CANCELLATION, rounding)))
    scales[2] = max(scales[:2])
    return np.array(scales)
