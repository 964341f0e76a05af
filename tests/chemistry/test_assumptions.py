"""What depends on the order, the configuration or the basis of the orbitals is right, or is not given."""

import json

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, lo, mcscf, scf
from pyscf.tools import fcidump
from support.commands import call, summary
from support.molecules import CASES

import liepool
from liepool.chemistry.scf import build_mole, hartree_fock


def exact_energy(molecule):
    found = molecule.integrals
    energy, _ = fci.direct_spin1.kernel(found.one_body, found.two_body, found.orbitals, (found.alpha, found.beta))
    return energy + found.constant


def test_the_core_of_a_file_sorted_by_irrep_is_its_lowest_orbitals(tmp_path):
    done = call("integrals", CASES / "li2-by-irrep.fcidump", "--frozen-core=2", "--out", tmp_path)
    assert "FCI -14.666451" in done.stdout


@pytest.mark.parametrize(
    ("atoms", "basis", "spin", "electrons", "orbitals"),
    [
        ("N 0 0 0; N 0 0 1.1", "6-31g", 0, 6, 5),
        ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g", 0, 4, 4),
        ("O 0 0 0; O 0 0 1.21", "sto-3g", 2, 8, 6),
        ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", "6-31g", 1, 5, 5),
    ],
)
def test_the_active_space_of_a_file_sorted_by_irrep_is_pyscfs(tmp_path, atoms, basis, spin, electrons, orbitals):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, symmetry=True, verbose=0)).run(conv_tol=1e-12)
    order = np.argsort(field.get_orbsym(), kind="stable")
    fcidump.from_mo(field.mol, str(tmp_path / "sorted"), np.array(field.mo_coeff)[:, order], ms=spin)
    core = (field.mol.nelectron - electrons) // 2
    expected = mcscf.CASCI(field, orbitals, electrons).kernel()[0]
    for options in ({"active": (electrons, orbitals)}, {"active_orbitals": range(core + 1, core + orbitals + 1)}):
        assert exact_energy(liepool.load_molecule(tmp_path / "sorted", **options)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("element", "options", "expected"),
    [
        # 3d⁹4s¹, which is 0.027 Ha from 3d⁸4s². Rounding in BLAS picks one of its components, which are 4e-6 Ha apart.
        ("Ni", {"basis": "lanl2dz", "spin": 2, "active": (10, 6)}, pytest.approx(-168.212622, abs=1e-5)),
        # PySCF's usual first guess fails.
        ("Sc", {"basis": "crenbs", "spin": 1}, pytest.approx(-1.540381, abs=1e-6)),
    ],
)
def test_open_shells_end_in_their_lowest_configuration(tmp_path, element, options, expected):
    (tmp_path / "atom.xyz").write_text(f"{element} 0 0 0")
    assert exact_energy(liepool.load_molecule(tmp_path / "atom.xyz", **options)) == expected


@pytest.mark.parametrize(
    ("element", "charge", "spin", "expected"),
    [("La", 1, 0, -1.049649), ("Sc", 1, 0, -1.317792), ("Y", 1, 2, -1.139113), ("Y", 2, 1, -0.715660)],
)
def test_an_ion_whose_orbitals_have_exactly_no_gradient_is_solved(tmp_path, element, charge, spin, expected):
    """The energies are PySCF's FCI, the lowest of all irreps."""
    (tmp_path / "ion.xyz").write_text(f"1\n\n{element} 0 0 0")
    options = ["--basis=crenbs", f"--charge={charge}", f"--spin={spin}"]
    done = call("integrals", tmp_path / "ion.xyz", *options, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "out" / "fci.json").read_text())
    assert found["fci_energy"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("element", "spin"), [("La", 0), ("Hg", 1)])
def test_such_an_ion_ends_below_the_solution_of_pyscfs_first_guess(element, spin):
    ion = build_mole([(element, (0, 0, 0))], "crenbs", 1, spin)
    assert hartree_fock(ion).e_tot < scf.RHF(ion).run(init_guess="1e").e_tot - 1e-3


def test_iron_has_both_its_4s_electrons():
    iron = gto.M(atom="Fe", basis="lanl2dz", ecp="lanl2dz", spin=4, symmetry="D2h", verbose=0)
    # The cation is 3d⁶4s¹, so one more electron in the best of its open shells gives 3d⁶4s².
    cation = scf.ROHF(iron.copy().build(charge=1, spin=5)).run(init_guess="atom")
    expected = min(
        scf.ROHF(iron).newton().kernel(cation.mo_coeff, cation.mo_occ + np.eye(iron.nao)[orbital])
        for orbital in np.flatnonzero(cation.mo_occ == 1)
    )
    assert liepool.load_molecule(iron, active=(8, 6)).hf_energy == pytest.approx(expected, abs=1e-4)


def test_orbitals_that_are_not_the_scfs_get_no_perturbation_theory(tmp_path):
    options = ["--method=ni-ducc", "--skip-fci", "--max-evaluations=3", "--out", tmp_path]
    assert call("run", CASES / "lih-lowdin.fcidump", *options).returncode == 0
    assert (summary(tmp_path)["mp2_energy"], summary(tmp_path)["ccsd_t_energy"]) == (None, None)


def model(mole, one_body, two_body):
    field = scf.RHF(mole)
    field.get_hcore, field.get_ovlp = lambda *_: one_body, lambda *_: np.eye(len(one_body))
    field._eri = ao2mo.restore(8, two_body, len(one_body))
    return field.run(init_guess="1e")


def test_a_mean_field_without_atoms_runs_and_has_no_dipole():
    ring, repulsion = gto.M(verbose=0).set(nelectron=6, incore_anyway=True), np.zeros((6,) * 4)
    repulsion[(np.arange(6),) * 4] = 2.0
    hopping = -np.roll(np.eye(6), 1, axis=0) - np.roll(np.eye(6), -1, axis=0)
    run = liepool.run(model(ring, hopping, repulsion), "mb-adapt", target_error=1e-3)
    assert run.energy == pytest.approx(-5.409457, abs=1e-3)
    assert run.dipole_moment() is None


def test_a_mean_field_in_another_basis_than_its_atoms_has_no_dipole():
    plain = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)).run()
    basis = lo.orth.lowdin(plain.get_ovlp())
    turned = model(plain.mol, basis.T @ plain.get_hcore() @ basis, ao2mo.full(plain.mol, basis))
    runs = [liepool.run(field, "qeb-adapt", target_error=1e-6) for field in (plain, turned)]
    assert runs[0].energy == pytest.approx(runs[1].energy, abs=1e-6)
    assert runs[0].dipole_moment()[2] == pytest.approx(-4.619, abs=2e-3)
    assert runs[1].dipole_moment() is None
