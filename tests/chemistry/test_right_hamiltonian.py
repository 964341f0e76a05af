"""Nothing that changes the integrals is dropped in silence. The right values are PySCF's, called directly."""

import gzip
import warnings

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from support.commands import call, summary
from support.molecules import CASES

import liepool
from liepool.chemistry.basis import basis_and_potential
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies

WATER = "O 0 0 0.117; H 0 0.757 -0.467; H 0 -0.757 -0.467"


def fci_energy(molecule):
    return compute_energies(Molecular(molecule.integrals)).fci_energy


@pytest.mark.parametrize(
    ("file", "options", "energy"),
    [
        ("n2.xyz", {"basis": "ccecp-cc-pvdz", "active": (6, 6)}, -19.445104),
        ("zn.xyz", {"basis": "aug-cc-pvdz-pp", "active": (2, 2)}, -225.952569),
        ("water_one_line.xyz", {}, -74.962947),
        ("lih_qm9_trailer.xyz", {}, -7.861865),
        ("lih_bohr_comment.xyz", {"unit": "bohr"}, -7.861865),
    ],
)
def test_hartree_fock_energies(file, options, energy):
    assert liepool.load_molecule(CASES / file, **options).hf_energy == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("basis", "ecp", "expected"),
    [
        ("bfd-vdz", None, "bfd-pp"),
        ("unc-ccECP_cc-pVDZ", None, "ccecp"),
        ("ccecp-he-cc-pvdz", None, "ccecp-he"),
        ("lanl2dz", None, "lanl2dz"),
        ("cc-pvdz", "ccecp", "ccecp"),
    ],
)
def test_a_basis_gets_its_core_potential(tmp_path, basis, ecp, expected):
    (tmp_path / "cl2").write_text("Cl 0 0 0; Cl 0 0 2")
    found = liepool.load_molecule(tmp_path / "cl2", basis=basis, ecp=ecp, active=(2, 2))
    exact = scf.RHF(gto.M(atom="Cl 0 0 0; Cl 0 0 2", basis=basis, ecp=expected, verbose=0)).kernel()
    assert found.hf_energy == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("basis", ["lanl2dz", {"default": "lanl2dz"}, {"cl": gto.load("lanl2dz", "Cl"), "H": "sto-3g"}])
def test_a_mole_whose_basis_lacks_its_potential_is_refused(basis):
    with pytest.raises(liepool.InputError, match="has no functions for the core of Cl"):
        liepool.load_molecule(gto.M(atom="Cl 0 0 0; H 0 0 1.3", basis=basis))


def test_changing_a_pyscf_object_does_not_change_a_loaded_molecule():
    mole = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)
    loaded = [liepool.load_molecule(source) for source in (mole, scf.RHF(mole).run())]
    mole.set_geom_("H 0 0 0; H 0 0 2")
    assert [molecule.hf_energy for molecule in loaded] == pytest.approx([-1.116759] * 2, abs=1e-6)


def test_every_basis_of_pyscf_holds_its_core_or_has_a_potential_or_is_refused():
    """An all-electron basis has a function as steep as the 1s shell, whose exponent is about Z²."""
    names = [name for name in [*gto.basis.ALIAS, *gto.basis.GTH_ALIAS] if not set(name) & set("q56") or "631" in name]
    outcomes = set()
    for name in names:
        for element in ("O", "Zn", "I"):
            try:
                shells, potential = basis_and_potential(name, None, element)
            except liepool.InputError as error:
                assert repr(name) in str(error)
                outcomes.add("refused")
                continue
            steepest = max(row[0] for shell in shells if shell[0] == 0 for row in shell[1:] if np.ndim(row))
            assert potential or steepest > gto.charge(element) ** 2, (name, element)
            outcomes.add("potential" if potential else "all electrons")
    assert len(outcomes) == 3


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("he_lz.fcidump", {}, "SYMLZ.*complex"),
        ("water_freeze_flags.xyz", {}, "line 3: .*columns 2 to 4, or 3 to 5"),
        ("n2.xyz", {"basis": "gth-dzvp"}, "'gth-dzvp' is made for GTH"),
        ("n2.xyz", {"basis": "def2-svp-jkfit"}, "made for fitting"),
        ("n2.xyz", {"ecp": "ccepc"}, "unknown; did you mean 'ccecp'"),
        ("n2.xyz", {"ecp": "def2-svp"}, "no core potential for N"),
        ("n2.xyz", {"active_orbitals": [0, 1]}, "counting from 1"),
        ("n2.xyz", {"active_orbitals": "7,11"}, "orbital 11 cannot be active"),
        ("n2.xyz", {"active_orbitals": "8-10"}, "hold no electron"),
        ("n2.xyz", {"active_orbitals": "5-8", "active": (4, 4)}, "hold 6 electrons in 4"),
        ("n.xyz", {"active_orbitals": "2-4", "spin": 3}, "orbital 5 holds an unpaired electron"),
        ("hubbard_no_core.fcidump", {"unit": "bohr"}, "for XYZ files"),
    ],
)
def test_refusals(file, options, message):
    with pytest.raises(liepool.InputError, match=f"{file}.*{message}"):
        liepool.load_molecule(CASES / file, **options)


@pytest.mark.parametrize(
    ("file", "options", "warning"),
    [
        *(
            (f"ch4_{name}.xyz", {"active": (4, 4)}, "whole shells are --active 6 6")
            for name in ("exact", "turned_a", "turned_b")
        ),
        ("ch4_turned_a.xyz", {"active": (6, 6)}, None),
        ("lih_bohr_comment.xyz", {}, "line 2: the comment speaks of bohr, but Ångström is used; give --unit bohr"),
        ("lih_bohr_comment.xyz", {"unit": "bohr"}, None),
        ("o2_triplet_comment.xyz", {}, "give --spin 2"),
        ("o2_triplet_comment.xyz", {"spin": 2}, None),
        ("lih_qm9_trailer.xyz", {}, None),
        ("zn.xyz", {"basis": "lanl2dz", "ecp": "ccecp"}, "made for a core of 18 electrons on Zn"),
        ("hubbard_no_core.fcidump", {}, "may be cut short"),
    ],
)
def test_warnings(file, options, warning, caplog):
    assert liepool.load_molecule(CASES / file, **options).hf_energy
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("comment", "warning"),
    [
        ("charge=2 mult=1", "give --charge 2"),
        ("0 3 H2", "give --spin 2"),
        ("coordinates in a.u.", "give --unit bohr"),
        ("H2, triplet", "give --spin 2"),
        ('Lattice="5 0 0 0 5 0 0 0 5"', "periodic"),
        ('Lattice="5 0 0 0 5 0 0 0 5" pbc="F F F"', None),
        ("He 0 0 3", "taken as the comment"),
        ("E = -1.1 a.u., dipole 0 1 charge 0", None),
    ],
)
def test_what_a_comment_says_is_announced(tmp_path, comment, warning, caplog):
    (tmp_path / "h2").write_text(f"2\n{comment}\nH 0 0 0\nH 0 0 0.7\n")
    assert liepool.load_molecule(tmp_path / "h2").qubits == 4
    assert warning in caplog.text if warning else not caplog.text


def test_so_is_what_follows_the_atoms(tmp_path, caplog):
    (tmp_path / "h2").write_text("2\n\nH 0 0 0\nH 0 0 1.4\nunits bohr\n")
    assert liepool.load_molecule(tmp_path / "h2").qubits == 4
    assert "line 5: the comment speaks of bohr" in caplog.text


@pytest.mark.parametrize(
    ("header", "warning"), [("ORBSYM=1,5,ISYM=5", "ISYM=5"), ("NROOT=2", "NROOT"), ("ORBSYM=1,5", None)]
)
def test_header_keys_that_are_not_obeyed_are_announced(tmp_path, header, warning, caplog):
    (tmp_path / "dump").write_text(f"&FCI NORB=2,NELEC=2,{header} /\n-1 1 1 0 0\n0 0 0 0 0\n")
    assert liepool.load_molecule(tmp_path / "dump").hf_energy == -2
    assert warning in caplog.text if warning else not caplog.text


def test_ordinary_fcidumps(tmp_path):
    (tmp_path / "h4.gz").write_bytes(gzip.compress((CASES / "h4_text_after_slash.fcidump").read_bytes()))
    for path in (CASES / "h4_text_after_slash.fcidump", tmp_path / "h4.gz"):
        assert fci_energy(liepool.load_molecule(path)) == pytest.approx(-2.16638745, abs=1e-8)
    assert fci_energy(liepool.load_molecule(CASES / "hubbard_no_core.fcidump")) == pytest.approx(2 - 8**0.5, abs=1e-12)


def test_orbitals_picked_by_hand_or_by_number_are_another_molecule(tmp_path):
    mean_field = scf.RHF(gto.M(atom=WATER, verbose=0)).run(conv_tol=1e-12)
    picked = mean_field.copy().set(mo_coeff=mcscf.CASCI(mean_field, 4, 4).sort_mo([3, 4, 6, 7]))
    options = {"method": "mb-adapt", "out": tmp_path / "run", "active": (4, 4), "target_error": 1e-7}
    assert liepool.run(mean_field, **options).energy == pytest.approx(-74.9700748, abs=1e-6)
    with pytest.raises(liepool.InputError, match="another molecule"):
        liepool.run(picked, **options)
    assert liepool.run(picked, **options, replace=True).energy == pytest.approx(-74.9950277, abs=1e-6)

    (tmp_path / "water").write_text(WATER)
    call("integrals", tmp_path / "water", "--out", tmp_path)
    for file in ("water", "integrals.fcidump"):
        call(
            "run", tmp_path / file, "--active-orbitals=3-4,6,7", "--method=qeb-adapt", "--out", tmp_path / f"of {file}"
        )
        assert summary(tmp_path / f"of {file}")["fci_energy"] == pytest.approx(-74.9950277, abs=1e-6)


def test_a_fitted_scf_gives_one_energy_for_every_window():
    fitted = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", verbose=0)).density_fit().run()
    energies = [liepool.load_molecule(fitted, active=active).hf_energy for active in ((2, 2), (6, 6), (10, 8))]
    assert energies == pytest.approx([-108.953796] * 3, abs=1e-6)


def test_a_fingerprint_covers_what_changes_the_integrals_and_nothing_else():
    def mole(**options):
        return gto.M(**{"atom": "Na 0 0 0; H 0 0 1.9", "basis": "lanl2dz", "verbose": 0} | options)

    plain = mole(ecp="lanl2dz")
    with warnings.catch_warnings(action="ignore"):
        moles = [plain, mole(ecp={"Na": "stuttgart"}), mole(ecp="lanl2dz", nucmod="G"), mole(ecp="lanl2dz", cart=True)]
    fields = [scf.RHF(mole(basis="sto-3g")).run(), scf.RHF(mole(basis="sto-3g")).x2c().run()]
    found = [liepool.load_molecule(source, active=(2, 2)).fingerprint for source in (*moles, *fields)]
    assert len(set(found)) == len(found)
    turned_over = fields[0].copy().set(mo_coeff=-fields[0].mo_coeff)
    assert liepool.load_molecule(turned_over, active=(2, 2)).fingerprint == found[len(moles)]
