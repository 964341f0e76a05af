"""Selected CI against dense matrices and FCI, and what runs make of its uncertainty."""

import functools

import numpy as np
import pytest
from pyscf import gto
from support import whole_space
from support.commands import call, summary
from support.molecules import integrals, molecule, write_xyz

import liepool
from liepool.algebra import f2
from liepool.chemistry.fci import solve_fci
from liepool.selected_ci import reference
from liepool.selected_ci.reference import selected_ci
from liepool.selected_ci.second_order import SecondOrder
from liepool.simulators.selected.outside import Outside
from liepool.simulators.selected.residues import Residues
from liepool.simulators.selected.table import Table

MEMORY = 10**10


@functools.cache
def loaded(atoms, basis="6-31g", spin=0, **options):
    return liepool.load_molecule(gto.M(atom=atoms, basis=basis, spin=spin, verbose=0), **options)


def random_space(found, size, rng):
    """Determinants with the reference's counts and irrep, and two random states on them."""
    alpha = f2.mask(range(0, found.qubits, 2))
    counts = found.alpha, found.beta
    states = [s for s in range(2**found.qubits) if ((s & alpha).bit_count(), (s & ~alpha).bit_count()) == counts]
    chosen = rng.permutation([s for s in states if found.irrep_of(s) == found.irrep_of(found.start)])[:size]
    return chosen, Table.of(chosen[:, None].copy(), found.qubits), rng.normal(size=(len(chosen), 2))


@pytest.mark.parametrize(("name", "options"), [("H4 skew", {}), ("LiH", {}), ("OH", {"spin": 1})])
@pytest.mark.parametrize("bins", [1, 8])
def test_the_couplings_outside_are_those_of_the_dense_matrix(name, options, bins):
    found = integrals(name, **options)
    chosen, table, kets = random_space(found, 12, np.random.default_rng(bins))
    expected = whole_space.hamiltonian_of(found).tocsc()[:, chosen].real @ kets
    expected[chosen] = 0

    outside, ours = Outside(found, Residues(found, found.symmetries)), np.zeros_like(expected)
    for number in range(bins):
        states, values, _ = outside.couplings(table, kets, 0.0, number, bins, room=0)
        assert (outside.hashes_of(states) % bins == number).all()
        ours[states[:, 0]] += values
    assert abs(expected).max() > 0.01
    assert ours == pytest.approx(expected, abs=1e-12)


def test_the_sampled_correction_is_the_whole_sum_within_its_error(monkeypatch):
    found = loaded("Li 0 0 0; H 0 0 1.6", "cc-pvdz").integrals
    residues = Residues(found, found.symmetries)
    outside, table = Outside(found, residues), Table.of(f2.words([found.start], found.qubits), found.qubits)
    states, values, _ = outside.couplings(table, np.ones((1, 1)), 0.0, 0, 1, room=0)
    ket = np.append(1.0, values[:, 0] / (found.hf_energy - residues.diagonal(states)))[:, None]
    table = Table.of(np.vstack([table.states, states]), found.qubits)
    second_order = SecondOrder(residues, outside, table, np.array([found.hf_energy - 0.03]), ket)

    whole = second_order.of_large_terms(0.0, 0, 1).by_hash.sum()
    large = second_order.of_large_terms(1e-4, 0, 1)
    (value,), (error,) = second_order.correction(large, len(states))
    assert abs(value - whole) < 3 * error

    monkeypatch.setattr("liepool.selected_ci.second_order._SAMPLED_BINS", 32)  # All of them.
    assert np.ravel(second_order.correction(large, len(states))) == pytest.approx([whole, 0], abs=1e-15)
    assert large.by_hash.sum() > 0.9 * whole


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", {"frozen_core": 1}),
        ("O 0 0 0; H 0 1.6 1.2; H 0 -1.6 1.2", {"frozen_core": 1}),
        ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", {"frozen_core": 1, "irrep": "A1", "root": 1}),
        ("N 0 0 0; H 0 0 1.9", {"spin": 2}),
        ("O 0 0 0; H 0 0 2.0", {"spin": 1, "basis": "cc-pvdz", "active": (7, 14)}),
        ("O 0 0 0; O 0 0 1.2", {"active": (8, 10)}),  # The triplet lies lower.
        ("C 0 0 0; C 0 0 1.6", {"basis": "sto-3g", "frozen_core": 2, "irrep": "B2g"}),  # A sampled PT2 is positive.
        ("H 0 0 0", {"spin": 1, "basis": "cc-pvtz"}),
    ],
)
def test_the_uncertainty_covers_the_error(atoms, options):
    found = loaded(atoms, **options).integrals
    exact = solve_fci(found, MEMORY).right_spin.energy
    usual, cut_short = selected_ci(found, MEMORY), selected_ci(found, MEMORY, max_work=3e6)
    assert abs(usual.energy - exact) <= usual.uncertainty <= reference.GOAL
    assert abs(cut_short.energy - exact) <= cut_short.uncertainty


def test_any_spin_finds_the_triplet_below_a_singlet():
    found = loaded("O 0 0 0; O 0 0 1.2", active=(8, 10)).integrals
    singlet, triplet = solve_fci(found, MEMORY)
    assert selected_ci(found, MEMORY, any_spin=True).energy == pytest.approx(triplet.energy, abs=1e-4)
    assert triplet.energy < singlet.energy - 0.01


def test_it_goes_past_64_qubits_and_stops_at_the_memory():
    found = loaded("H 0 0 0; H 0 0 0.74", "aug-cc-pvtz").integrals
    exact = (
        found.hf_energy
        + gto.M(atom="H 0 0 0; H 0 0 0.74", basis="aug-cc-pvtz", verbose=0).RHF().run().CISD().run().e_corr
    )
    assert (found.qubits, selected_ci(found, MEMORY).energy) == (92, pytest.approx(exact, abs=2e-6))
    assert selected_ci(loaded("N 0 0 0; N 0 0 1.1").integrals, memory=0).determinants < 1_000


@pytest.fixture
def uncertain(monkeypatch):
    """Selected CI, with a larger uncertainty than it has."""

    def set_to(uncertainty):
        monkeypatch.setattr(
            reference, "selected_ci", lambda *given: selected_ci(*given)._replace(uncertainty=uncertainty)
        )

    return set_to


def test_a_target_counts_only_with_the_uncertainty_added(uncertain, caplog):
    options = {"exact_method": "selected-ci", "target_error": 1.6e-3, "batch": 1}
    plain = liepool.run(molecule("H6 short"), "qeb-adapt", **options)
    uncertain(1.2e-3)
    careful = liepool.run(molecule("H6 short"), "qeb-adapt", **options)
    assert (careful.summary["exact_method"], careful.summary["stop_reason"]) == ("selected-ci", "target_error")
    assert careful.error <= 4e-4 < plain.error

    uncertain(2e-3)
    assert liepool.run(molecule("H4"), "qeb-adapt", **options).summary["stop_reason"] != "target_error"
    assert "the target of 0.0016 cannot be met" in caplog.text


def test_it_takes_over_where_fci_does_not_fit_and_is_made_once(tmp_path, monkeypatch):
    monkeypatch.setattr("liepool.chemistry.fci.MAX_DETERMINANTS", 10)
    xyz, folder = write_xyz(tmp_path, "LiH"), tmp_path / "integrals"
    assert "no FCI" not in call("integrals", xyz, "--out", folder, "--exact-method=fci").stdout
    assert "selected CI -7.8691" in call("integrals", xyz, "--out", folder).stdout

    monkeypatch.setattr(reference, "selected_ci", None)
    shared = [folder / "integrals.fcidump", "--method=mb-adapt", "--fci", folder / "fci.json"]
    assert call("run", *shared, "--target-error=1e-3", "--out", tmp_path / "run").returncode == 0
    assert call("run", *shared, "--skip-fci", "--max-parameters=1", "--out", tmp_path / "blind").returncode == 0
    run, blind = summary(tmp_path / "run"), summary(tmp_path / "blind")
    assert (run["exact_method"], run["stop_reason"], run["fidelity"]) == ("selected-ci", "target_error", None)
    assert run["ccsd_t_energy"] == pytest.approx(run["fci_energy"], abs=1e-5)
    assert (blind["exact_method"], blind["exact_uncertainty"], blind["error"]) == (None, None, None)
