"""From the stages of selected CI (`growth.py`) to the exact energy and its uncertainty.

As the space grows, E + PT2 approaches the exact energy nearly linearly in PT2. So a line through the last stages is
followed to PT2 = 0 (Holmes, Umrigar and Sharma, J. Chem. Phys. 147, 164111).
"""

import math
from collections.abc import Sequence

import numpy as np

from liepool.chemistry.determinants import lowest_singles
from liepool.chemistry.integrals import Integrals
from liepool.problems.exact import Extrapolation
from liepool.selected_ci.growth import Series, Stage
from liepool.simulators.selected.memory import fixed_bytes
from liepool.system.progress import stage as shown_stage

GOAL = 1e-4
"""The uncertainty at which it stops, in Hartree."""
MAX_WORK = 6e9
"""Of `Series.work`, for the last stage. All stages then take a few minutes on one core."""
_FITTED = 3
"""Stages."""
_SHARE_OF_CORRECTION = 0.02
"""Of PT2. Higher orders may add so much even where the stages happen to agree."""
_CONVERGENCE = 2e-6
"""Hartree. What Davidson's tolerance leaves where states lie close."""
FIRST_SERIES = 3_000
"""Determinants. So many give natural orbitals, and tell which irreps lie low."""
_FOR_A_RUN = 10_000
"""Determinants, for the natural orbitals of a run."""
_FIRST_SERIES_ERROR = 0.25
"""Of its E + PT2, as a share of PT2."""


def selected_ci(integrals: Integrals, memory: int, any_spin: bool = False, max_work: float = MAX_WORK) -> Extrapolation:
    """Of the chosen state, or else of the lowest in any irrep. With `any_spin`, higher spins count too."""
    root = integrals.root
    with shown_stage("selected CI") as shown:
        own = Series(integrals, integrals.start, root, any_spin)
        own.grow_to(FIRST_SERIES)
        contenders = [own] if integrals.state else [own, *_other_low_irreps(own, any_spin)]
        found = []
        for first in contenders:
            series, room = first.in_natural_orbitals(), memory - 2 * fixed_bytes(first.problem)
            for stage in series:
                energy, uncertainty = extrapolate(series.stages, root)
                shown.update(detail=f"{stage.determinants:,} determinants, {energy:.6f} ± {uncertainty:.1e} Ha")
                # The next stage has twice the determinants.
                is_at_bound = 2 * series.work > max_work / len(contenders) or 2 * series.bytes > room
                if uncertainty <= GOAL or (is_at_bound and len(series.stages) >= _FITTED):
                    break
            found.append((*extrapolate(series.stages, root), series.stages[-1]))

    sector_energy, uncertainty, last = found[0]
    energy = min(energy for energy, _, _ in found)
    # The exact energy is no lower than the lowest of the lower ends.
    uncertainty = max(own_uncertainty - (own_energy - energy) for own_energy, own_uncertainty, _ in found)
    neighbours = np.delete(last.totals, root)
    is_degenerate = bool(integrals.state) and bool((abs(neighbours - last.totals[root]) < 2 * uncertainty).any())
    return Extrapolation(energy, sector_energy, uncertainty, last.determinants, any_spin, is_degenerate)


def natural_orbitals_of_state(integrals: Integrals) -> np.ndarray:
    """As columns, of a chosen state and the roots below it. MP2's would lack the orbitals that it is excited into."""
    assert integrals.state, "the lowest state has MP2's"
    series = Series(integrals, integrals.start, integrals.state.root, any_spin=False)
    series.grow_to(_FOR_A_RUN)
    return series.natural_orbitals()


def extrapolate(stages: Sequence[Stage], root: int = 0) -> tuple[float, float]:
    """The energy at PT2 = 0, and its uncertainty.

    That is its distance from the farthest of the fitted stages, plus a share of PT2 and the error of PT2's sampling.
    """
    last = stages[-1]
    if last.is_exact:
        return float(last.energies[root]), _CONVERGENCE
    if len(stages) < _FITTED:
        return float(last.totals[root]), math.inf
    fitted = stages[-_FITTED:]
    corrections = np.array([stage.corrections[root] for stage in fitted])
    totals = np.array([stage.totals[root] for stage in fitted])
    line = np.column_stack([np.ones(_FITTED), corrections])
    change = np.linalg.lstsq(line, totals - totals[-1])[0][0]
    energy = min(totals[-1] + change, last.energies[root])  # The variational energy is an upper bound.
    spread, higher_orders = abs(totals - energy).max(), _SHARE_OF_CORRECTION * abs(corrections[-1])
    return float(energy), float(spread + higher_orders + 2 * last.errors[root] + _CONVERGENCE)


def _other_low_irreps(own: Series, any_spin: bool) -> list[Series]:
    """A first series for each irrep that may hold a lower state than the reference's does."""
    integrals, ours = own.integrals, own.stages[-1]
    ceiling = ours.totals[0] - _FIRST_SERIES_ERROR * ours.corrections[0]
    starts: dict[int, int] = {}
    for determinant in lowest_singles(integrals):
        starts.setdefault(integrals.irrep_of(determinant), determinant)
    starts.pop(integrals.irrep_of(integrals.start), None)

    found = []
    for start in starts.values():
        other = Series(integrals, start, 0, any_spin)
        for stage in other:
            is_last = stage.determinants >= FIRST_SERIES or stage.is_exact
            if stage.totals[0] + (_FIRST_SERIES_ERROR if is_last else 1.0) * stage.corrections[0] > ceiling:
                break
            if is_last:
                found.append(other)
                break
    return found
