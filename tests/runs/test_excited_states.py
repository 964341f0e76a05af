"""States that are chosen by their irrep and their root, against PySCF's FCI and dense matrices."""

import functools
import shutil

import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import fcidump
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector
from support import whole_space
from support.commands import call, spawn, summary
from support.molecules import integrals, molecule, write_xyz

import liepool
from liepool.algebra.fermions import alpha_first_signs, determinants
from liepool.chemistry.fci import in_other_orbitals
from liepool.chemistry.orbitals import as_givens_rotations, givens_product
from liepool.runs.results import read_problem

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
CHAIN = "-1 Z0 Z1\n-0.8 Z1 Z2\n-1.1 Z2 Z3\n0.7 X0\n0.6 X1\n0.9 X2\n0.5 X3\n0.2 Z0\n"


@functools.cache
def water(spin=0):
    return scf.RHF(gto.M(atom=WATER, spin=spin, symmetry=True, verbose=0)).run(conv_tol=1e-12)


@functools.cache
def roots_by_pyscf(spin, irrep, count=3):
    solver = fci.addons.fix_spin_(fci.FCI(water(spin)), shift=1.0, ss=spin / 2 * (spin / 2 + 1))
    return solver.set(wfnsym=irrep, nroots=count, conv_tol=1e-12).kernel()[0]


def steepest(meter):
    generators, angles = [], np.zeros(0)
    while True:
        best = np.argsort(-abs(meter.pool_gradients(generators, angles)))[:4]
        generators = generators + [meter.pool[k] for k in best]
        angles = meter.minimise(generators, np.append(angles, np.zeros(4)))
        yield generators, angles


@pytest.mark.parametrize(
    ("method", "spin", "irrep", "root", "options"),
    [
        ("fermionic-adapt", 0, "A1", 2, {}),
        ("fermionic-adapt", 0, "b2", 1, {"simulator": "selected", "orbitals": "natural"}),
        ("mb-adapt", 2, "A1", 1, {}),  # Its strings reach the twin of root 0 with the opposite Sz.
        ("ni-ducc", 0, "A1", 1, {}),
        ("ni-ducc", 2, "A2", 0, {"simulator": "selected"}),
        ("block-adapt", 0, "B1", 1, {}),  # Each root ends in orbitals of its own.
        ("qeb-adapt", 0, "A2", 0, {}),
        ("ceo-adapt", 2, "B2", 1, {}),
        (steepest, 0, "B1", 1, {"pool_kind": "qubit-excitations"}),
    ],
)
def test_a_run_reaches_pyscfs_root(method, spin, irrep, root, options):
    run = liepool.run(water(spin), method, irrep=irrep, root=root, target_error=1e-3, **options)
    exact = roots_by_pyscf(spin, irrep.upper())[root]
    assert run.summary["fci_energy"] == pytest.approx(exact, abs=1e-7)
    assert (run.summary["stop_reason"], run.energy) == ("target_error", pytest.approx(exact, abs=1e-3))
    assert (run.summary["irrep"], run.summary["root"], run.summary["fidelity"] > 0.99) == (irrep.upper(), root, True)
    assert run.summary["lower_energies"] == pytest.approx(roots_by_pyscf(spin, irrep.upper())[:root], abs=1e-3)


def test_a_share_of_the_triplet_below_does_not_pass_for_accuracy(tmp_path):
    run = liepool.run(water(), "fermionic-adapt", tmp_path, active=(6, 5), irrep="B1", root=2, target_error=1e-3)
    for one in (liepool.load_run(tmp_path / "root1"), run):
        assert (one.summary["stop_reason"], one.summary["fidelity"] > 0.98) == ("target_error", True)


def test_the_exported_circuit_and_the_overlap_are_the_states(tmp_path):
    run = liepool.run(molecule("LiH"), "mb-adapt", tmp_path, root=1, max_parameters=10)
    lower = liepool.load_run(tmp_path / "root0")
    state, below = (Statevector(qasm2.loads(liepool.to_qasm(one))).data for one in (run, lower))
    hamiltonian = whole_space.hamiltonian_of(read_problem(run).integrals)
    assert whole_space.expectation(hamiltonian, state) == pytest.approx(run.energy, abs=1e-9)
    assert abs(np.vdot(below, state)) ** 2 == pytest.approx(run.summary["overlap"], rel=1e-3)
    assert (run.summary["overlap"] > 1e-9, run.trace["overlap"].iloc[-1]) == (True, run.summary["overlap"])


@pytest.mark.parametrize("simulator", ["exact", "selected"])
def test_the_objective_has_the_overlaps_and_pays_for_them(simulator, tmp_path):
    seen = {}

    def probe(meter):
        generators, angles = meter.pool[:3], np.array([0.3, -0.2, 0.5])
        seen["value"], seen["gradient"] = meter.energy_and_gradient(generators, angles)
        seen["shifted"] = meter.energy(generators, angles + np.array([1e-6, 0, 0]))
        seen["pool"] = meter.pool_gradients(generators[:2], angles[:2], generators[2:])
        seen["at_zero"] = meter.energy_and_gradient(generators, [0.3, -0.2, 0])[1]
        yield generators, angles

    (tmp_path / "chain.txt").write_text(CHAIN)
    below = [liepool.run(tmp_path / "chain.txt", "mb-adapt", root=root, target_error=1e-6) for root in (0, 1)]
    run = liepool.run(tmp_path / "chain.txt", probe, root=2, below=below, simulator=simulator)
    overlap = sum((run.state() @ lower.state()) ** 2 for lower in below)
    assert seen["value"] == pytest.approx(run.energy + run.summary["overlap_weight"] * overlap, abs=1e-7)
    assert (seen["shifted"] - seen["value"]) / 1e-6 == pytest.approx(seen["gradient"][0], abs=1e-4)
    assert seen["pool"][0] == pytest.approx(seen["at_zero"][2], abs=1e-6)
    assert (run.summary["evaluations"], run.summary["shift_evaluations"]) == (3 * 4, 3 * (7 + 1 + 2 + 7))


@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_a_sum_counts_its_roots_in_its_sector_and_names_a_degenerate_one(scale, tmp_path, caplog):
    ring = SparsePauliOp.from_sparse_list([(2 * p, [k, (k + 1) % 6], scale) for k in range(6) for p in "XYZ"], 6)
    in_sector = [state for state in range(64) if state.bit_count() == 3]
    exact = np.linalg.eigvalsh(ring.to_matrix()[np.ix_(in_sector, in_sector)])
    run = liepool.run(ring, "mb-adapt", tmp_path, root=3, target_error=1e-4 * scale)
    assert [*run.summary["lower_energies"], run.energy] == pytest.approx(exact[:4], abs=1e-4 * scale)
    assert (exact[4], run.summary["fidelity"]) == (pytest.approx(exact[3]), None)
    assert (caplog.text.count("is degenerate"), liepool.load_run(tmp_path / "root2").summary["fidelity"] > 0.999) == (
        1,
        True,
    )


def test_an_extension_refines_the_lower_roots_too(tmp_path):
    liepool.run(molecule("H4 short"), "qeb-adapt", tmp_path, root=1, target_error=2e-2)
    run = liepool.run(molecule("H4 short"), "qeb-adapt", tmp_path, root=1, target_error=1e-6, extend=True)
    assert (run.summary["stop_reason"], liepool.load_run(tmp_path / "root0").error < 1e-6) == ("target_error", True)


def test_it_resumes_without_the_lower_runs_and_on_two_ranks(tmp_path):
    words = ["run", write_xyz(tmp_path, "LiH"), "--method=mb-adapt", "--root=1", "--target-error=1e-4", "--out"]
    assert call(*words, tmp_path / "one").returncode == 0
    whole = summary(tmp_path / "one")
    shutil.rmtree(tmp_path / "one" / "root0")
    for name in ("summary.json", "checkpoint.npz"):
        (tmp_path / "one" / name).unlink()
    assert call(*words, tmp_path / "one").returncode == 0
    assert (summary(tmp_path / "one")["energy"], (tmp_path / "one" / "root0").exists()) == (whole["energy"], False)
    assert spawn(*words, tmp_path / "two", ranks=2).returncode == 0
    assert summary(tmp_path / "two")["energy"] == pytest.approx(whole["energy"], abs=1e-4)


def test_an_fcidump_names_its_irreps_by_orbsym(tmp_path):
    fcidump.from_scf(water(), str(tmp_path / "molpro"), molpro_orbsym=True)
    run = liepool.run(tmp_path / "molpro", "qeb-adapt", irrep=2, max_parameters=1)  # Molpro's number of B1.
    assert run.summary["fci_energy"] == pytest.approx(roots_by_pyscf(0, "B1")[0], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "method", "options", "cause"),
    [
        ("H2", "mb-adapt", {"irrep": "E1"}, "has no irrep 'E1'; those of its largest abelian group are Ag, B1g"),
        ("H2", "mb-adapt", {"irrep": "B2g"}, "has no state with spin 0 in the irrep B2g"),
        ("H2", "mb-adapt", {"root": 2}, "has 2 states with spin 0 in the irrep Ag, so there is no root 2"),
        ("LiH", "tups", {"irrep": "B1"}, "tups begins from pairs"),
        ("LiH", "mb-adapt", {"irrep": "B1", "orbitals": "local"}, "mixes the irreps"),
        ("LiH", "mb-adapt", {"irrep": "B1", "symmetries": "spin"}, "break the symmetry of the chosen state"),
        ("LiH", "mb-adapt", {"root": 1, "shots": 1000}, "cannot measure the overlaps"),
        ("LiH", "mb-adapt", {"root": 1, "any_spin": True}, "--any-spin"),
    ],
)
def test_a_state_out_of_reach_is_refused_before_anything_is_written(name, method, options, cause, tmp_path):
    with pytest.raises(liepool.InputError, match=cause):
        liepool.run(molecule(name), method, tmp_path, **options)
    assert not [path for path in tmp_path.iterdir() if path.name != ".lock"]


def test_runs_that_are_not_below_are_refused():
    lowest = liepool.run(molecule("LiH"), "qeb-adapt", max_parameters=2)
    for source, options, cause in [
        (molecule("LiH"), {"root": 2}, "needs one run of each lower root"),
        (molecule("LiH"), {"root": 1, "irrep": "B1"}, "another irrep"),
        (gto.M(atom="Li 0 0 0; H 0 0 1.4", verbose=0), {"root": 1}, "another Hamiltonian"),
    ]:
        with pytest.raises(liepool.InputError, match=cause):
            liepool.run(source, "qeb-adapt", below=[lowest], **options)


@pytest.mark.parametrize("seed", range(3))
def test_givens_rotations_and_a_matching_make_any_change_of_orbitals(seed):
    rng, found = np.random.default_rng(seed), integrals("H4 skew")
    rotation = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    pairs, angles, matching = as_givens_rotations(rotation)
    assert matching.rotation @ givens_product(4, pairs, angles) == pytest.approx(rotation)

    alpha, beta = (np.ravel(own) for own in np.meshgrid(*[fci.cistring.make_strings(range(4), 2)] * 2, indexing="ij"))
    vector, states, signs = rng.normal(size=(6, 6)), determinants(4, alpha, beta), alpha_first_signs(4, alpha, beta)
    moved, amplitudes = matching.undo(states, signs * in_other_orbitals(vector, found, matching.rotation).ravel())
    assert dict(zip(moved[:, 0], amplitudes, strict=True)) == pytest.approx(
        dict(zip(states[:, 0], signs * vector.ravel(), strict=True))
    )
