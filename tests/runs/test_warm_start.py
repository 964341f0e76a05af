import numpy as np
import pytest
from pyscf import gto
from support import whole_space
from support.commands import call, summary
from support.molecules import chain, integrals, molecule

import liepool
from liepool.algebra import PauliString
from liepool.chemistry.fcidump import format_fcidump
from liepool.chemistry.orbitals import Matching, match_orbitals


def stretched(elements, length):
    return liepool.load_molecule(gto.M(atom=[(e, xyz) for e, *xyz in chain(elements, length)], verbose=0))


def scrambled(original, seed):
    chance, full = np.random.default_rng(seed), original.alpha
    order = np.append(chance.permutation(full), full + chance.permutation(original.orbitals - full))
    return original.rotated(Matching(order, chance.choice([-1.0, 1.0], len(order))).rotation)


@pytest.mark.parametrize("name", ["LiH", "N2", "H2O", "H6", "H4 skew"])
@pytest.mark.parametrize("seed", range(4))
def test_any_order_and_signs_are_undone(name, seed):
    mixed = scrambled(integrals(name), seed)
    assert mixed.rotated(match_orbitals(mixed, integrals(name)).rotation).is_close_to(integrals(name))


def test_a_carried_string_has_the_same_slope_and_curvature():
    before, matching = integrals("H4 skew"), Matching(np.array([1, 0, 3, 2]), np.array([1.0, -1, 1, 1]))
    after = before.rotated(matching.rotation)

    def energies(hamiltonian, string):
        states = (whole_space.rotate(whole_space.determinant(8, 2, 2), [(string, angle)]) for angle in (0.3, -0.3))
        return sorted(whole_space.expectation(whole_space.hamiltonian_of(hamiltonian), state) for state in states)

    for string in [*liepool.build_pool(molecule("H4 skew")).strings, PauliString.parse("YIIXIZXX")]:
        assert energies(after, matching.carry(liepool.Block(string)).string) == pytest.approx(
            energies(before, string), abs=1e-10
        )


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc", "block-adapt", "tups", "qeb-adapt", "ceo-adapt"])
def test_an_ansatz_carries_over_to_scrambled_orbitals(tmp_path, method):
    first = liepool.run(molecule("LiH"), method, tmp_path / "first", target_error=1e-4)
    (tmp_path / "mixed").write_text(format_fcidump(scrambled(integrals("LiH"), 1)))
    call("integrals", tmp_path / "mixed", "--out", tmp_path)
    options = ["--fci", tmp_path / "fci.json", "--method", method, "--target-error=1e-4", "--start-from", first.folder]
    assert call("run", tmp_path / "integrals.fcidump", *options, "--out", tmp_path / "second").returncode == 0
    second = summary(tmp_path / "second")
    assert second["evaluations"] == 1
    assert [second["energy"], second["fidelity"]] == pytest.approx([first.energy, first.summary["fidelity"]], abs=1e-7)
    assert whole_space.replay(tmp_path / "second")[0] == pytest.approx(first.energy, abs=1e-9)


def test_a_warm_scan_takes_under_half_the_evaluations(tmp_path):
    cold, warm = [], []
    for k in range(7):
        point = stretched("H" * 6, 1.0 + 0.05 * k)
        cold.append(liepool.run(point, "mb-adapt", tmp_path / f"cold {k}", target_error=1.6e-3))
        start = warm[-1] if warm else None
        warm.append(liepool.run(point, "mb-adapt", tmp_path / f"warm {k}", target_error=1.6e-3, start_from=start))
    assert all(run.error <= 1.6e-3 for run in warm)
    assert sum(run.summary["evaluations"] for run in warm) < sum(run.summary["evaluations"] for run in cold) / 2


def test_a_warm_run_needs_its_start_only_to_begin(tmp_path):
    first = liepool.run(molecule("H4"), "mb-adapt", tmp_path / "a", target_error=1e-2)
    options = {"method": "mb-adapt", "out": tmp_path / "b"}
    second = liepool.run(molecule("H4 short"), **options, target_error=1e-2, start_from=first)
    (first.folder / "checkpoint.npz").unlink()
    assert liepool.run(molecule("H4 short"), **options, target_error=1e-2, start_from=first) == second
    assert liepool.run(molecule("H4 short"), **options, target_error=1e-5, extend=True).error <= 1e-5


def test_ni_ducc_adds_the_layers_that_its_start_lacks(tmp_path):
    first = liepool.run(molecule("H4"), "ni-ducc", tmp_path / "a", layers=1)
    second = liepool.run(molecule("H4"), "ni-ducc", tmp_path / "b", layers=3, start_from=first)
    assert second.trace["energy"][1] == pytest.approx(first.energy, abs=1e-10)
    assert second.summary["parameters"] >= 3 * first.summary["parameters"]
    assert second.error < first.error / 10


@pytest.mark.parametrize(
    ("name", "method", "out", "message"),
    [
        ("H2", "mb-adapt", "b", "no start for 4 qubits"),
        ("H4", "qeb-adapt", "b", "is an ansatz of strings"),
        ("H4", "mb-adapt", "a", "cannot start from itself"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(tmp_path, name, method, out, message):
    first = liepool.run(molecule("H4"), "mb-adapt", tmp_path / "a", target_error=1e-2)
    with pytest.raises(liepool.InputError, match=message):
        liepool.run(molecule(name), method, tmp_path / out, start_from=first, replace=True)
    assert liepool.load_run(tmp_path / "a") == first


def test_a_start_with_more_symmetry_ends_as_low_as_a_cold_run():
    even, uneven = (
        liepool.load_molecule(gto.M(atom=f"Be 0 0 0; H 0 0 1.3; H 0 0 {z}", verbose=0), frozen_core=1)
        for z in (-1.3, -1.6)
    )
    warm = liepool.run(uneven, "ni-ducc", start_from=liepool.run(even, "ni-ducc"))
    assert warm.energy == pytest.approx(-15.574126, abs=2e-5)


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc", "tups"])
def test_a_start_above_hartree_fock_is_not_used(method, caplog):
    far, near = liepool.run(stretched("HH", 4.0), method), stretched("HH", 0.6)
    warm, cold = (liepool.run(near, method, target_error=1e-5, start_from=start) for start in (far, None))
    assert "above the reference here" in caplog.text
    assert warm.ansatz == cold.ansatz
