"""liepool inside PySCF's CASCI and CASSCF, and those inside liepool."""

import functools

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump
from support.molecules import molecule

import liepool

LIH = "Li 0 0 0; H 0 0 1.7"
METHYLENE = "C 0 0 0; H 0 0.99 0.4; H 0 -0.99 0.4"


@functools.cache
def mean_field(atoms, spin=0, symmetry=False):
    return scf.RHF(gto.M(atom=atoms, spin=spin, symmetry=symmetry, basis="6-31g", verbose=0)).run(conv_tol=1e-12)


def with_ours(cas, method, **options):
    cas.fcisolver = liepool.FciSolver(method, **options)
    return cas


@pytest.mark.parametrize(
    ("kind", "method", "field", "space"),
    [
        (mcscf.CASCI, "block-adapt", (METHYLENE, 0), (4, 4)),  # It turns the orbitals, and PySCF must not notice.
        (mcscf.CASSCF, "qeb-adapt", (LIH,), (2, 2)),
        (mcscf.CASSCF, "fermionic-adapt", (METHYLENE, 2, True), (4, 4)),
    ],
)
def test_the_energy_and_the_forces_are_those_of_pyscfs_solver(kind, method, field, space):
    theirs = kind(mean_field(*field), *space)
    if kind is mcscf.CASCI:  # Its own guess misses the lowest singlet, which has another irrep than Hartree-Fock's.
        theirs.ci = np.random.default_rng(0).normal(size=(6, 6))
    theirs.fix_spin_(ss=theirs.mol.spin / 2 * (theirs.mol.spin / 2 + 1)).run()
    ours = with_ours(kind(mean_field(*field), *space), method).run()
    assert (ours.converged, ours.e_tot) == (True, pytest.approx(theirs.e_tot, abs=1e-6))
    assert ours.nuc_grad_method().kernel() == pytest.approx(theirs.nuc_grad_method().kernel(), abs=1e-4)
    assert np.array(ours.make_rdm1s()) == pytest.approx(np.array(theirs.make_rdm1s()), abs=2e-3)


@pytest.mark.parametrize(
    ("atoms", "spin", "space"),
    [
        ("H 0 0 0; H 1.3 0 0; H 0 1.3 0; H 1.3 1.3 0", 0, (4, 4)),  # Hartree-Fock has another symmetry, within noise.
        ("O 0 0 0; O 0 0 1.2", 2, (4, (3, 3))),  # The triplet lies lower.
    ],
)
def test_it_finds_the_lowest_singlets_in_any_irrep(atoms, spin, space):
    field = gto.M(atom=atoms, spin=spin, basis="6-31g", verbose=0).RHF().run()
    theirs = mcscf.CASCI(field, *space)
    theirs.fcisolver.nroots = 8
    theirs.run()
    singlets = [
        e for e, ci in zip(theirs.e_tot, theirs.ci, strict=True) if fci.spin_square(ci, 4, theirs.nelecas)[0] < 0.1
    ]
    for root in (0, 1):
        ours = with_ours(mcscf.CASCI(field, *space), "fermionic-adapt", root=root).fix_spin_(ss=0)
        assert ours.run().e_tot == pytest.approx(singlets[root], abs=1e-6)
    with pytest.raises(liepool.InputError, match="choose the spin by nelecas"):
        ours.fix_spin_(ss=2).run()
    with pytest.raises(liepool.InputError, match="gives one state"):
        with_ours(mcscf.CASSCF(field, *space), "uccsd").state_average_([0.5, 0.5]).run()


def test_a_second_call_starts_from_the_first():
    cas = with_ours(mcscf.CASCI(mean_field(METHYLENE), 4, 4), "qeb-adapt").run()
    cold = cas.fcisolver.last_run
    warm = cas.run().fcisolver.last_run
    assert warm.trace["energy"][1] == pytest.approx(cold.energy, abs=1e-9)
    assert warm.summary["evaluations"] < cold.summary["evaluations"] / 3
    assert cas.fcisolver.evaluations == warm.summary["evaluations"] + cold.summary["evaluations"]


def test_wfnsym_and_root_choose_the_state():
    theirs = mcscf.CASCI(mean_field(METHYLENE, 0, True), 4, 4).fix_spin_(ss=0, shift=1.0)
    theirs.fcisolver.set(wfnsym="B1", nroots=2)
    ours = with_ours(mcscf.CASCI(mean_field(METHYLENE, 0, True), 4, 4), "qeb-adapt", root=1)
    ours.fcisolver.wfnsym = "B1"
    with pytest.raises(liepool.InputError, match=r"also set fcisolver\.mol"):
        ours.run()
    ours.fcisolver.mol = ours.mol
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot[1], abs=1e-6)
    assert liepool.run(theirs, "qeb-adapt", target_error=1e-6).energy == pytest.approx(theirs.e_tot[0], abs=1e-6)


def test_a_casscf_object_is_a_molecule_and_gets_its_orbitals_back():
    cas = mcscf.CASSCF(mean_field(LIH), 2, 2).run()
    shuffled = mcscf.CASCI(mean_field(LIH), 2, 2).set(mo_coeff=cas.mo_coeff[:, [0, 2, 1, *range(3, 11)]])
    for source in (cas, shuffled):
        run = liepool.run(source, "block-adapt", target_error=1e-8)
        assert (run.summary["qubits"], run.energy) == (4, pytest.approx(cas.e_tot, abs=1e-7))
        assert mcscf.CASCI(cas._scf, 2, 2).kernel(run.orbital_coefficients())[0] == pytest.approx(cas.e_tot)
    with pytest.raises(liepool.InputError, match="fixes its own active space"):
        liepool.load_molecule(cas, frozen_core=1)


@pytest.mark.parametrize("from_file", [False, True])
def test_the_coefficients_are_those_of_the_runs_integrals(from_file, tmp_path):
    field = mean_field(METHYLENE)
    fcidump.from_scf(field, str(tmp_path / "file"))
    run = liepool.run(tmp_path / "file" if from_file else field, "block-adapt", active=(4, 5), max_parameters=5)
    orbitals = field.mo_coeff @ run.orbital_coefficients() if from_file else run.orbital_coefficients()
    assert orbitals.T @ field.get_ovlp() @ orbitals == pytest.approx(np.eye(13), abs=1e-9)
    stored = fcidump.read(str(run.folder / "integrals.fcidump"), verbose=False)
    one_body, constant = mcscf.CASCI(field, 5, 4).get_h1eff(orbitals)
    assert (stored["H1"], stored["ECORE"]) == (pytest.approx(one_body, abs=1e-8), pytest.approx(constant))
    assert abs(orbitals - field.mo_coeff).max() > 0.01


def test_a_sum_has_no_orbitals():
    terms = liepool.hamiltonian_to("qiskit", molecule("H2"))
    assert liepool.run(terms, "mb-adapt", max_parameters=1).orbital_coefficients() is None
