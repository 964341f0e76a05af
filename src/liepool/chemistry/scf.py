"""Hartree-Fock orbitals from PySCF that are converged, stable, symmetric and the same every time."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib, mp, scf, symm
from pyscf.soscf import newton_ah

from liepool.chemistry.active_space import ActiveSpace
from liepool.chemistry.attachments import Coefficients, Dipole, PointGroup
from liepool.chemistry.basis import basis_and_potential, check_potential
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.xyz import ELEMENTS, Atom
from liepool.system.errors import InputError
from liepool.system.progress import stage

MAX_BASIS_FUNCTIONS = 500
# Real orbitals carry the abelian subgroups' irreps; these groups would be PySCF's choice otherwise.
_ABELIAN_SUBGROUP = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_DEGENERATE = 1e-7
_STABILITY_ROUNDS = 10
_LEAST_CURVATURE = -1e-5  # As in PySCF's own test of stability.
_GUESSES = ("minao", "atom", "1e")
_CONFIGURATIONS_TRIED = 10
_SAME_ENERGY = 1e-5  # Hartree. The members of a degenerate state are no reason to move.
_PYSCF_FAILURES = (np.linalg.LinAlgError, ValueError, IndexError, KeyError, RuntimeError, AssertionError)


def build_mole(atoms: Sequence[Atom], basis: str, charge: int, spin: int, ecp: str | None = None) -> gto.Mole:
    elements = sorted({element for element, _ in atoms})
    if ecp is not None:
        check_potential(ecp, elements)
    found = {element: basis_and_potential(basis, ecp, element) for element in elements}
    shells = {element: functions for element, (functions, _) in found.items()}
    potentials = {element: potential for element, (_, potential) in found.items() if potential}
    electrons = -charge
    for element, _ in atoms:
        electrons += ELEMENTS.index(element) + 1 - potentials.get(element, [0])[0]
    impossible = f"charge {charge} leaves {electrons} electrons, which cannot have spin {spin}"
    if electrons < max(1, spin) or (electrons - spin) % 2:
        raise InputError(f"{impossible} (the number of unpaired electrons, 2S)")
    mole = gto.M(atom=list(atoms), basis=shells, ecp=potentials, charge=charge, spin=spin, verbose=0)
    if mole.nelec[0] > mole.nao:
        raise InputError(f"{impossible} in the {mole.nao} orbitals of {basis}")
    if mole.nao > MAX_BASIS_FUNCTIONS:
        raise InputError(f"has {mole.nao} functions in {basis}, above the limit of {MAX_BASIS_FUNCTIONS}")
    return mole


@stage("Hartree-Fock")
def hartree_fock(mole: gto.Mole) -> Any:
    """RHF or ROHF, stable within the point group. An open shell also takes the lowest configuration that is found."""
    # Threads add in an order that varies, and the last digits would vary with it.
    with lib.with_omp_threads(1), warnings.catch_warnings(action="ignore"):
        solutions = _solutions(_with_symmetry(mole))
        if (solved := next(solutions, None)) is None:
            raise InputError("Hartree-Fock found no converged, stable solution; check the charge and the spin")
        while mole.spin and (lower := _lower_configuration(solved, solutions)):
            solved = lower
        return _canonical(solved)


def _solutions(mole: gto.Mole) -> Iterator[Any]:
    """From each first guess that works. PySCF's usual one fails on some core potentials.

    The full Hessian is the last resort, since it is slow and could change which solution comes first.
    """
    for analysis in (_stability, _stability_by_any_means):
        has_found = False
        for guess in _GUESSES:
            with contextlib.suppress(*_PYSCF_FAILURES):
                if solved := _stable(_converge(scf.RHF(mole).set(init_guess=guess), None), analysis):
                    has_found = True
                    yield solved
        if has_found:
            return


def _stable(mean_field: Any, analysis: Callable[[Any], tuple[np.ndarray, bool]]) -> Any | None:
    """Follow every instability that keeps the point group downhill. None if that does not converge."""
    for _ in range(_STABILITY_ROUNDS):
        if not mean_field.converged:
            break
        orbitals, is_stable = analysis(mean_field)
        if is_stable:
            return mean_field
        lower = _converge(scf.RHF(mean_field.mol), mean_field.make_rdm1(orbitals, mean_field.mo_occ), second_order=True)
        if lower.converged and lower.e_tot > mean_field.e_tot - 1e-9:
            return mean_field
        mean_field = lower
    return None


def _lower_configuration(solved: Any, others: Iterable[Any]) -> Any | None:
    """One of the `others`, or a solution in which two orbitals have traded their occupations, if it lies lower.

    It must do so in MP2 as well, since Hartree-Fock alone puts a metal's s electrons about 1 eV too far below its d.
    """
    traded = (_descend(solved, solved.mo_coeff, occupations, 1e-3) for occupations in _nearest_configurations(solved))
    lower = [trial for trial in (*others, *traded) if trial.e_tot < solved.e_tot - _SAME_ENERGY]
    best = min([solved, *lower], key=lambda trial: round(_mp2_energy(trial), 4)) if lower else solved
    if best is solved:
        return None
    best = _descend(solved, best.mo_coeff, best.mo_occ, 1e-6)
    return (_stable(best, _stability_by_any_means) or best) if best.converged else None


def _mp2_energy(solved: Any) -> float:
    field = scf.addons.convert_to_uhf(solved).set(converged=True)
    field.mo_energy, field.mo_coeff = field.canonicalize(field.mo_coeff, field.mo_occ)
    return float(solved.e_tot + mp.MP2(field).kernel(with_t2=False)[0])


def _nearest_configurations(solved: Any) -> list[np.ndarray]:
    """Occupations with two orbitals exchanged: those of the lowest determinants, one for each energy."""
    occupations = solved.mo_occ
    closed, open_shells, empty = (np.flatnonzero(occupations == electrons) for electrons in (2, 1, 0))
    # A transition metal's valence is six orbitals.
    closed, empty = closed[np.argsort(solved.mo_energy[closed])][-6:], empty[np.argsort(solved.mo_energy[empty])][:8]
    order = np.argsort(-occupations, kind="stable").tolist()
    near = sorted(map(order.index, [*closed, *open_shells, *empty]))
    frozen = [place for place in range(int(sum(occupations == 2))) if place not in near]
    integrals, orbitals = integrals_of(solved, ActiveSpace(frozen, near)), [order[place] for place in near]
    by_energy: dict[float, np.ndarray] = {}
    for p, q in itertools.combinations(orbitals, 2):
        if occupations[p] != occupations[q]:
            trial = occupations.copy()
            trial[[p, q]] = occupations[[q, p]]
            filled = (trial[orbitals, None] > np.arange(2)).ravel().astype(float)
            by_energy.setdefault(round(integrals.determinant_energy(filled), 5), trial)
    return [by_energy[energy] for energy in sorted(by_energy)[:_CONFIGURATIONS_TRIED]]


def _descend(solved: Any, orbitals: np.ndarray, occupations: np.ndarray, slope: float) -> Any:
    """By Newton's method, which keeps the occupations where DIIS would fill the orbitals by their energies."""
    newton = scf.RHF(solved.mol).set(_eri=solved._eri, chkfile=None).newton()
    newton.set(conv_tol=max(slope**2, 1e-11), conv_tol_grad=slope, max_cycle=50).kernel(orbitals, occupations)
    return newton.undo_soscf()


def relaxed(integrals: Integrals) -> Integrals | None:
    """The same Hamiltonian in the orbitals of the SCF solution downhill from its reference; None if there is none."""
    n, model = integrals.orbitals, gto.M(verbose=0)
    model.nelectron, model.spin = integrals.alpha + integrals.beta, integrals.alpha - integrals.beta
    model.incore_anyway, model.nao = True, n
    mean_field = scf.ROHF(model) if model.spin else scf.hf.RHF(model)
    mean_field.get_hcore, mean_field.get_ovlp = lambda *_: integrals.one_body, lambda *_: np.eye(n)
    mean_field._eri = ao2mo.restore(8, integrals.two_body, n)
    density = mean_field.make_rdm1(np.eye(n), integrals.occupations.reshape(-1, 2).sum(axis=1))
    with lib.with_omp_threads(1), warnings.catch_warnings(action="ignore"):
        solved = _converge(mean_field, density, second_order=True)
    return integrals.rotated(_canonical(solved).mo_coeff).symmetrised() if solved.converged else None


@stage("integrals")
def integrals_of(mean_field: Any, space: ActiveSpace) -> Integrals:
    """Exact integrals in its orbitals, even if it fitted its own: core and active space must not disagree."""
    mole, own = mean_field.mol, mean_field._eri
    orbitals = mean_field.mo_coeff[:, np.argsort(-mean_field.mo_occ, kind="stable")]
    core, active = (np.ascontiguousarray(orbitals[:, places]) for places in space)
    with lib.with_omp_threads(1):
        bare, density = mean_field.get_hcore(mole), 2 * core @ core.T
        coulomb, exchange = scf.hf.get_jk(mole, density) if own is None else scf.hf.dot_eri_dm(own, density, hermi=1)
        packed = ao2mo.full(mole if own is None else own, active)
    field = coulomb - exchange / 2
    constant = mean_field.energy_nuc() + np.vdot(density, bare + field / 2)
    one_body = active.T @ (bare + field) @ active
    n = active.shape[1]
    two_body = ao2mo.restore(1, ao2mo.restore(8, packed, n), n)
    alpha, beta = (int((mean_field.mo_occ > least).sum()) - len(space.frozen) for least in (0.5, 1.5))
    has_atoms = is_in_basis_of_atoms(mean_field)
    return Integrals(
        float(constant),
        (one_body + one_body.T) / 2,
        two_body,
        alpha,
        beta,
        dipole=_dipole(mole).in_orbitals(active, core) if has_atoms else None,
        coefficients=Coefficients(core, active, np.delete(np.asarray(orbitals), space.frozen + space.active, axis=1)),
        point_group=point_group_of(mole, active) if has_atoms and mole.symmetry else None,
    )


def is_in_basis_of_atoms(mean_field: Any) -> bool:
    """A model Hamiltonian has no atoms, or keeps some whose functions its orbitals are not made of."""
    mole, orbitals = mean_field.mol, mean_field.mo_coeff
    if not mole.nbas or len(orbitals) != mole.nao_nr():
        return False
    overlap = mole.intor("int1e_ovlp")
    if not np.allclose(orbitals.T @ overlap @ orbitals, np.eye(orbitals.shape[1]), rtol=0, atol=1e-5):
        return False
    # Where the atoms' functions are orthonormal by chance, any model would pass the test above.
    return "get_ovlp" not in vars(mean_field) or not np.allclose(overlap, np.eye(len(overlap)), rtol=0, atol=1e-4)


def _dipole(mole: gto.Mole) -> Dipole:
    with mole.with_common_orig((0, 0, 0)):
        return Dipole(mole.atom_charges() @ mole.atom_coords(), -mole.intor("int1e_r"))


def point_group_of(mole: gto.Mole, orbitals: np.ndarray) -> PointGroup:
    numbers = symm.param.IRREP_ID_TABLE[_ABELIAN_SUBGROUP.get(mole.groupname, mole.groupname)]
    irreps = symm.label_orb_symm(mole, mole.irrep_id, mole.symm_orb, orbitals, check=False)
    # The last digit of an irrep of an atom or a line is that of the abelian subgroup.
    return PointGroup(sorted(numbers, key=numbers.get), np.asarray(irreps) % 10)


def _with_symmetry(mole: gto.Mole) -> gto.Mole:
    symmetric = mole.copy()
    try:
        symmetric.build(symmetry=True, verbose=0)
        if symmetric.topgroup in _ABELIAN_SUBGROUP:
            symmetric.build(symmetry_subgroup=_ABELIAN_SUBGROUP[symmetric.topgroup])
    except (RuntimeError, IndexError):  # A geometry at the edge of PySCF's tolerance for a point group.
        return mole
    return symmetric


def _converge(mean_field: Any, density: np.ndarray | None, second_order: bool = False) -> Any:
    mean_field.set(conv_tol=1e-12, conv_tol_grad=1e-8, max_cycle=200, chkfile=None)
    if not second_order:
        mean_field.kernel(density)
        if mean_field.converged:
            return mean_field
        density = mean_field.make_rdm1()
    newton = mean_field.newton().set(conv_tol=1e-11, conv_tol_grad=1e-5)
    newton.kernel(dm0=density)
    # Newton's last digits come slowly. DIIS finishes, unless it wanders off to a higher solution.
    mean_field.kernel(newton.make_rdm1())
    return mean_field if mean_field.converged and mean_field.e_tot < newton.e_tot + 1e-9 else newton.undo_soscf()


def _stability(mean_field: Any) -> tuple[np.ndarray, bool]:
    occupations, irreps = mean_field.mo_occ, _irreps(mean_field)
    if not ((occupations[:, None] != occupations) & (irreps[:, None] == irreps)).any():
        return mean_field.mo_coeff, True
    orbitals, _, stable, _ = mean_field.stability(return_status=True)
    return orbitals, bool(stable)


def _stability_by_any_means(mean_field: Any) -> tuple[np.ndarray, bool]:
    """PySCF's search starts along the gradient, and fails where symmetry makes that exactly zero, as in small atoms."""
    try:
        return _stability(mean_field)
    except _PYSCF_FAILURES:
        return _stability_by_full_hessian(mean_field)


def _stability_by_full_hessian(mean_field: Any) -> tuple[np.ndarray, bool]:
    """The orbitals, turned downhill if the energy curves down in any direction, and whether it does not."""
    orbitals, occupations = mean_field.mo_coeff, mean_field.mo_occ
    derivatives = newton_ah.gen_g_hop_rohf if isinstance(mean_field, scf.rohf.ROHF) else newton_ah.gen_g_hop_rhf
    gradient, half_hessian_times, _ = derivatives(mean_field, orbitals, occupations)
    half = np.array([half_hessian_times(direction).real for direction in np.eye(len(gradient))])
    curvatures, directions = np.linalg.eigh(half + half.T)
    if curvatures[0] >= _LEAST_CURVATURE:
        return orbitals, True
    rotation = newton_ah.expmat(scf.hf.unpack_uniq_var(directions[:, 0], occupations))
    return orbitals @ rotation, False


def _irreps(mean_field: Any) -> np.ndarray:
    if hasattr(mean_field, "get_orbsym"):
        return np.asarray(mean_field.get_orbsym(mean_field.mo_coeff))
    return np.zeros(len(mean_field.mo_occ), int)


def _canonical(mean_field: Any) -> Any:
    """Fix what an eigensolver leaves to chance: the order and mixing of degenerate orbitals, and all signs."""
    energies, occupations, irreps = np.array(mean_field.mo_energy), mean_field.mo_occ, _irreps(mean_field)
    ascending = np.argsort(energies)
    levels = np.empty(len(energies), int)
    levels[ascending] = np.cumsum(np.diff(energies[ascending], prepend=-np.inf) > _DEGENERATE)
    orbitals = np.array(mean_field.mo_coeff)
    keys = np.column_stack([-occupations, levels, irreps])
    for key in np.unique(keys, axis=0):
        members = (keys == key).all(axis=1)
        block = orbitals[:, members]
        orbitals[:, members] = block @ np.linalg.eigh(block.T * np.sqrt(np.arange(len(block))) @ block)[1]
    leading = (abs(orbitals) > 0.987 * abs(orbitals).max(axis=0)).argmax(axis=0)
    orbitals *= np.sign(orbitals[leading, np.arange(len(leading))])
    order = np.lexsort(keys.T[::-1])
    return mean_field.set(mo_coeff=orbitals[:, order], mo_occ=occupations[order], mo_energy=energies[order])
