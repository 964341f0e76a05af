"""MP2 and CCSD(T) from PySCF, to set beside an energy that has no FCI. Neither is exact, nor a bound."""

import contextlib
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from liepool.chemistry.determinants import has_canonical_gap
from liepool.chemistry.integrals import Integrals
from liepool.system.progress import stage

METHODS = {"mp2_energy": "MP2", "ccsd_t_energy": "CCSD(T)"}
_MOST_ORBITALS = 60


def describe_approximations(energies: Mapping[str, Any]) -> str:
    """Of those keys of `METHODS` that have a value."""
    return ", ".join(f"{name} {energies[key]:.8f} Ha" for key, name in METHODS.items() if energies.get(key) is not None)


@stage("MP2 and CCSD(T)")
def approximate_energies(integrals: Integrals) -> dict[str, float]:
    """By the keys of `METHODS`. There are none unless the reference is an SCF solution, nor one that fails."""
    from pyscf import cc, mp

    if integrals.orbitals > _MOST_ORBITALS or not has_canonical_gap(integrals):
        return {}
    if integrals.alpha + integrals.beta < 2 or integrals.beta == integrals.orbitals:
        return dict.fromkeys(METHODS, integrals.hf_energy)
    field, found = _semicanonical(integrals), {}
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError, ArithmeticError):
        found["mp2_energy"] = integrals.hf_energy + mp.MP2(field).kernel()[0] + _second_order_singles(integrals, field)
        cluster = cc.CCSD(field).run(max_cycle=200, conv_tol=1e-9, conv_tol_normt=1e-6)
        if cluster.converged:
            found["ccsd_t_energy"] = integrals.hf_energy + cluster.e_corr + cluster.ccsd_t()
    return {key: float(energy) for key, energy in found.items() if math.isfinite(energy)}


def _semicanonical(integrals: Integrals) -> Any:
    """The reference as a PySCF mean field, whose Fock matrix is diagonal among full orbitals and among empty ones."""
    from pyscf import ao2mo, gto, scf

    n, counts = integrals.orbitals, (integrals.alpha, integrals.beta)
    mole = gto.M(verbose=0)
    mole.nelec, mole.incore_anyway, mole.nao = counts, True, n
    field = scf.uhf.UHF(mole)
    field.get_hcore, field.get_ovlp = lambda *_: integrals.one_body, lambda *_: np.eye(n)
    field._eri = ao2mo.restore(8, integrals.two_body, n)
    field.mo_occ = np.array([np.arange(n) < count for count in counts], float)
    field.mo_energy, field.mo_coeff = field.canonicalize(np.array([np.eye(n)] * 2), field.mo_occ)
    field.converged, field.e_tot = True, field.energy_tot()
    return field


def _second_order_singles(integrals: Integrals, field: Any) -> float:
    """Zero for RHF orbitals, but not for ROHF's."""
    total = 0.0
    counts = integrals.alpha, integrals.beta
    for fock, orbitals, levels, count in zip(field.get_fock(), field.mo_coeff, field.mo_energy, counts, strict=True):
        coupling = orbitals[:, :count].T @ fock @ orbitals[:, count:]
        total += np.sum(coupling**2 / (levels[:count, None] - levels[count:]))
    return total
