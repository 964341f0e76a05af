from unittest import mock

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from support import whole_space
from support.molecules import ATOMS, CASES, integrals, molecule

import liepool
from liepool.algebra import PauliString
from liepool.chemistry.davidson import lowest_states
from liepool.chemistry.fci import solve_fci
from liepool.chemistry.fcidump import format_fcidump
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies
from liepool.simulators.dense.assembly import DirectProducts


def mole(name, **options):
    return gto.M(atom=[(element, position) for element, *position in ATOMS[name]], verbose=0, **options)


@pytest.mark.parametrize(
    ("name", "basis", "hf", "fci", "sector_qubits"),
    [
        ("H4", "sto-3g", -1.829137412, -1.996150326, 5),
        ("LiH", "sto-3g", -7.851953858, -7.869139976, 8),
        ("H6", "sto-3g", -1.970602246, -2.800958900, 9),
        ("H8", "sto-3g", -4.149618534, -4.243391013, 13),
        ("H2O", "6-31g", -75.983997476, -76.120837485, 22),
    ],
)
def test_reference_energies_and_sectors(name, basis, hf, fci, sector_qubits):
    found = integrals(name, basis=basis)
    assert found.hf_energy == pytest.approx(hf, abs=1e-8)
    assert compute_energies(Molecular(found)).fci_energy == pytest.approx(fci, abs=1e-8)
    assert found.qubits - len(found.symmetries) == sector_qubits


@pytest.mark.parametrize(
    ("name", "options"), [("H4 square", {}), ("H4 skew", {}), ("H3", {"spin": 1}), ("H4", {"charge": 2})]
)
def test_symmetries_and_fci_agree_with_the_dense_hamiltonian(name, options):
    found = integrals(name, **options)
    matrix = whole_space.hamiltonian_of(found).toarray()
    index = np.arange(len(matrix))
    flips = np.unique(np.bitwise_xor(*np.nonzero(abs(matrix) > 1e-9)))
    assert sum(not (np.bitwise_count(flips & z) & 1).any() for z in index) == 2 ** len(found.symmetries)
    for mask in found.symmetries:
        z = whole_space.pauli(PauliString(found.qubits, 0, mask))
        assert abs(z @ matrix - matrix @ z).max() < 1e-12
    ours = (np.bitwise_count(index & 0x55) == found.alpha) & (np.bitwise_count(index & 0xAA) == found.beta)
    assert compute_energies(Molecular(found)).any_spin_energy == pytest.approx(
        np.linalg.eigvalsh(matrix[np.ix_(ours, ours)])[0], abs=1e-10
    )


@pytest.mark.parametrize("seed", range(5))
def test_davidson_gives_up_only_on_a_state_above_the_ceiling(seed):
    noise = np.random.default_rng(seed).normal(scale=0.02, size=(300, 300))
    matrix = np.diag(np.linspace(0, 5, 300)) + noise + noise.T
    exact = np.linalg.eigvalsh(matrix)[0]

    def search(ceiling):
        multiply = mock.Mock(side_effect=matrix.__matmul__)
        (energy,), _ = lowest_states(multiply, np.diag(matrix), np.eye(1, 300), 1e-11, ceiling)
        return energy, multiply.call_count

    (below, many), (above, few) = search(exact + 0.05), search(exact - 0.5)
    assert (below, above > exact, few < many / 4) == (pytest.approx(exact, abs=1e-9), True, True)


def test_fci_that_does_not_fit_is_none():
    assert solve_fci(integrals("H8"), memory=1000) is None


@pytest.mark.parametrize(
    ("name", "options"), [("N2", {"frozen_core": 2}), ("H8", {"charge": 1, "spin": 1}), ("O2", {})]
)
def test_fci_on_the_simulators_products_is_fci_on_pyscfs(name, options):
    found = liepool.load_molecule(CASES / "o2.xyz").integrals if name == "O2" else integrals(name, **options)
    for ours, theirs in zip(solve_fci(found, 10**9, DirectProducts), solve_fci(found, 10**9), strict=True):
        assert (ours.energy, ours.sector_energy) == pytest.approx((theirs.energy, theirs.sector_energy), abs=1e-9)
        assert abs(np.vdot(ours.vector, theirs.vector)) == pytest.approx(1, abs=1e-6)


def test_degenerate_orbitals_keep_their_symmetry_and_phases_however_the_molecule_lies(tmp_path):
    tilted = tmp_path / "tilted.xyz"
    tilted.write_text("N 0 0 0\nN {0} {0} {0}\n".format(1.1 / 3**0.5))
    first, second = (liepool.load_molecule(tilted).integrals for _ in range(2))
    assert len(first.symmetries) == len(integrals("N2").symmetries) == 5
    assert format_fcidump(first) == format_fcidump(second)


def test_an_unstable_solution_is_followed_downhill():
    stretched = gto.M(atom="N 0 0 0; N 0 0 2.4; He 5 3 1; He 7 1 9", verbose=0)
    plain = scf.RHF(stretched).run()
    assert not plain.stability(return_status=True)[2]
    assert liepool.load_molecule(stretched).hf_energy < plain.e_tot - 1e-3


def test_an_active_space_keeps_the_scf_determinant_of_a_stretched_bond():
    stretched = gto.M(atom="N 0 0 0; N 0 0 2.0", verbose=0)
    whole, active = liepool.load_molecule(stretched), liepool.load_molecule(stretched, active=(6, 6))
    assert active.hf_energy == pytest.approx(whole.hf_energy, abs=1e-9)


def test_open_shells_agree_with_pyscf():
    assert molecule("OH", spin=1).hf_energy == pytest.approx(scf.ROHF(mole("OH", spin=1)).run().e_tot, abs=1e-8)


@pytest.mark.parametrize(("options", "space"), [({"frozen_core": 1}, (6, 8)), ({"active": (4, 4)}, (4, 4))])
def test_active_spaces_agree_with_casci_from_xyz_and_from_fcidump(options, space, tmp_path):
    expected = mcscf.CASCI(scf.RHF(mole("H2O")).run(conv_tol=1e-12), *space).run().e_tot
    (tmp_path / "all").write_text(format_fcidump(integrals("H2O")))
    for loaded in (molecule("H2O", **options), liepool.load_molecule(tmp_path / "all", **options)):
        assert compute_energies(Molecular(loaded.integrals)).fci_energy == pytest.approx(expected, abs=1e-7)


def test_pyscf_objects_are_accepted_as_they_are():
    mean_field = scf.RHF(mole("LiH")).run()
    for source in (mole("LiH"), mean_field):
        assert compute_energies(Molecular(liepool.load_molecule(source).integrals)).fci_energy == pytest.approx(
            -7.869139976, abs=1e-8
        )
    for source, cause in (
        (scf.UHF(mole("LiH")), "unrestricted"),
        (scf.RHF(mole("LiH")), "no orbitals"),
        (3, "not a path"),
    ):
        with pytest.raises(liepool.InputError, match=cause):
            liepool.load_molecule(source)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"basis": "sto3gg"}, "unknown; did you mean"),
        ({"basis": "../secret"}, "unknown"),
        ({"charge": 1}, "3 electrons, which cannot have spin 0"),
        ({"charge": 9}, "cannot have spin"),
        ({"charge": -20}, "in the 6 orbitals"),
        ({"frozen_core": 2}, "cannot freeze 2"),
        ({"active": (3, 2)}, "no active space"),
        ({"active": (2, 40)}, "no active space"),
    ],
)
def test_impossible_requests_are_refused(xyz, options, cause):
    with pytest.raises(liepool.InputError, match=f"LiH.xyz: .*{cause}"):
        liepool.load_molecule(xyz("LiH"), **options)
