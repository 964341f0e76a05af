"""Block-ADAPT, tUPS and orbitals. The full table of CNOT counts is in the benchmarks."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import gto, lo, mp, scf
from support import whole_space
from support.molecules import ATOMS, integrals, molecule

import liepool
from liepool.algebra import PauliString
from liepool.algebra.block import Block
from liepool.chemistry.orbitals import in_orbitals
from liepool.pools.blocks import families, outside_blocks, widest
from liepool.pools.target import Target
from liepool.simulator.assembly import assemble
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.simulator import Objective, Simulator
from liepool.solvers import adapt
from liepool.solvers.block_twins import best_twins
from liepool.solvers.growth import Start

ACCURACY = 1.6e-3


def dense_gaps(found, flip):
    diagonal = whole_space.hamiltonian_of(found).diagonal().real
    flipped = diagonal[np.arange(len(diagonal)) ^ flip]
    return np.maximum(np.maximum(abs(flipped - diagonal), flipped - diagonal[found.reference]), 0.15)


@pytest.mark.parametrize(
    ("name", "method", "options", "most"),
    [
        ("H6", "block-adapt", {}, 60),
        ("H6", "block-adapt", {"orbitals": "local"}, 20),
        ("H6 short", "block-adapt", {}, 580),
        ("H6", "tups", {"prune": True}, 105),
        ("H6 short", "tups", {"prune": True}, 180),
    ],
)
def test_short_singlets(tmp_path, name, method, options, most):
    found = liepool.run(molecule(name), method, tmp_path, target_error=ACCURACY, **options).summary
    assert (found["stop_reason"], found["spin_squared"] <= 0.1) == ("target_error", True)
    assert found["cnots"] <= most


def test_tups_has_burtons_counts_and_keeps_the_spin(tmp_path):
    fixed = liepool.run(molecule("H4"), "tups", tmp_path / "fixed", layers=2, restarts=1).summary
    assert [fixed[key] for key in ("parameters", "cnots")] == [2 * 3 * 3, 2 * 3 * (4 + 12 + 4)]
    assert fixed["spin_squared"] == pytest.approx(0, abs=1e-9)
    grown = liepool.run(molecule("H4"), "tups", tmp_path / "grown", target_error=1e-5)
    assert grown.trace["cnots"].unique().tolist()[:3] == [0, 60, 120]
    pruned = liepool.run(molecule("H4"), "tups", tmp_path / "pruned", target_error=1e-5, prune=True)
    assert pruned.error <= 1e-5
    assert pruned.summary["cnots"] < grown.summary["cnots"]


@pytest.mark.parametrize(("name", "load"), [("LiH", {}), ("H4 skew", {}), ("OH", {"spin": 1})])
def test_the_pool_of_blocks_is_complete(tmp_path, name, load):
    loaded = molecule(name, **load)
    run = liepool.run(loaded, "block-adapt", tmp_path, orbitals="canonical", max_parameters=1)
    assert run.summary["pool_is_complete"]
    strings = outside_blocks(liepool.read_pool(tmp_path / "run_pool.txt"))
    for family in families(Target(loaded.qubits, tuple(loaded.integrals.symmetries))):
        for flip, chain in np.ndindex(len(family.flips), 1 << len(family.chains[0])):
            block = widest(family.block(flip, chain, 0))
            strings += [string for string, _ in block.rotations([0.0] * len(block.classes))]
    assert set(liepool.read_pool(tmp_path / "run_pool.txt")) <= set(strings)
    assert liepool.verify(strings, loaded).complete


def test_class_sums_agree_with_slopes_and_with_the_dense_diagonal():
    found, flip = integrals("H4 skew"), 0b10011100
    generators = [Block(string) for string in liepool.build_pool(molecule("H4 skew")).strings]
    simulator, angles = assemble(found, generators), np.sin(np.arange(len(generators)))
    trial, place = widest(Block(PauliString(8, flip, 0b100))), 11
    circuit = simulator.compile(generators)
    _, ((slopes, curvatures),) = simulator.class_sums(
        circuit, angles, [20, place], Flips(np.array([flip]), np.array([trial.masks]))
    ).swapaxes(2, 3)

    with_trial = simulator.compile([*generators[:place], trial, *generators[place:]])
    assert slopes == pytest.approx(
        simulator.evaluate(with_trial, np.insert(angles, place, [0] * 8)).gradient[place:][:8]
    )
    rows = [(generator.string, angle) for generator, angle in zip(generators[:place], angles, strict=False)]
    weights = abs(whole_space.rotate(whole_space.determinant(8, 2, 2), rows)) ** 2
    terms = 2 * weights * dense_gaps(found, flip)
    assert curvatures == pytest.approx(np.bincount([trial.class_of(state) for state in range(256)], terms))


def test_a_twin_promises_what_is_left_once_its_block_has_followed():
    found, place = integrals("H4 skew"), 9
    generators = [Block(string) for string in liepool.build_pool(molecule("H4 skew")).strings][:20]
    generators[place] = block = widest(Block(PauliString(8, 0b10100101, 0b1)))
    simulator = assemble(found, generators)
    circuit = simulator.compile(generators)
    angles = 0.4 * np.cos(np.arange(circuit.size))
    meter = SimpleNamespace(class_sums=lambda *arguments: simulator.class_sums(*arguments[:-1]))
    (twin,) = best_twins(meter, circuit, angles, [place])
    chain = twin.generator.string.z ^ block.string.z
    assert (twin.place, chain in (0b10, 0b1000000, 0b1000010)) == (place, True)

    rows = [(generator.string, angle) for generator, angle in zip(generators[:place], angles, strict=False)]
    weights = abs(whole_space.rotate(whole_space.determinant(8, 2, 2), rows)) ** 2
    classes = [block.class_of(state) for state in range(256)]
    curvatures = weights * dense_gaps(found, block.string.x)
    signed = curvatures * (-1.0) ** np.bitwise_count(np.arange(256) & chain)
    overlaps = np.bincount(classes, signed) / (np.bincount(classes, curvatures) + 1e-12)
    assert twin.overlaps == pytest.approx(overlaps, abs=1e-6)

    with_twin = simulator.compile([*generators[:place], twin.generator, *generators[place:]])
    slopes = simulator.evaluate(with_twin, np.insert(angles, place, [0] * 8)).gradient
    left = slopes[place:][:8] - overlaps * slopes[place + 8 :][:8]
    assert twin.gain == pytest.approx(((left * twin.scales) ** 2).sum() / 2, rel=1e-5)
    assert twin.gain > 1e-6


def test_a_twin_and_its_block_start_from_their_joint_inverse_hessian():
    curvature, overlap = 3.0, 0.8
    scales = np.array([curvature * (1 - overlap**2), curvature]) ** -0.5
    start = Start(None, np.zeros(2), scales, np.array([-1, 0]), {0: (0, overlap)}, np.array([[1 / curvature]]))
    assert np.linalg.inv(start.inverse_hessian()) == pytest.approx(curvature * np.array([[1, overlap], [overlap, 1]]))


@pytest.mark.parametrize("method", ["mb-adapt", "block-adapt"])
def test_a_run_in_haste_arrives_with_fewer_evaluations_of_the_energy(tmp_path, monkeypatch, method):
    energies, evaluate = [], Simulator.evaluate
    monkeypatch.setattr(Simulator, "evaluate", lambda *a, **k: energies.append(1) or evaluate(*a, **k))
    liepool.run(molecule("H6 short"), method, tmp_path / "calm", target_error=ACCURACY)
    calm = len(energies)
    monkeypatch.setattr(adapt, "_UNHURRIED_QUBITS", 3)
    hasty = liepool.run(molecule("H6 short"), method, tmp_path / "hasty", target_error=ACCURACY)
    assert (hasty.summary["stop_reason"], len(energies) - calm < calm) == ("target_error", True)


def test_every_slope_and_curvature_is_counted(tmp_path, monkeypatch):
    energies, evaluate = [], Simulator.evaluate
    monkeypatch.setattr(Simulator, "evaluate", lambda *arguments: energies.append(1) or evaluate(*arguments))
    found = liepool.run(molecule("H2"), "block-adapt", tmp_path, target_error=1e-6).summary
    # One flip of four qubits with no chain: eight classes, each with a slope and a curvature.
    assert (found["evaluations"] - len(energies), found["cnots"]) == (16, 6)


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc", "qeb-adapt", "ceo-adapt"])
@pytest.mark.parametrize("orbitals", ["canonical", "natural", "local"])
def test_every_method_can_optimise_any_orbitals(tmp_path, method, orbitals):
    options = {"orbitals": orbitals, "optimise_orbitals": True, "target_error": 1e-3}
    run = liepool.run(molecule("H4 skew"), method, tmp_path, **options)
    assert run.error <= 1e-3
    assert run.summary["fidelity"] > 0.99
    assert whole_space.replay(tmp_path)[0] == pytest.approx(run.energy, abs=1e-10)
    assert not liepool.load_molecule(tmp_path / "integrals.fcidump").integrals.is_close_to(integrals("H4 skew"))


def test_the_orbitals_gradient_is_that_of_the_rotated_hamiltonian():
    found = integrals("H3", spin=1)
    generators = [Block(string) for string in liepool.build_pool(molecule("H3", spin=1), preset="paper").strings]
    simulator = assemble(found, generators, objective=Objective(0.3, turns_orbitals=True))
    circuit = simulator.compile(generators)
    angles, fixed = np.cos(np.arange(circuit.size)), len(simulator.orbital_pairs)

    def objective(angles):
        plain = assemble(simulator.integrals_at(angles), generators, objective=Objective(0.3))
        energy, _, spin_squared = plain.observe(plain.compile(generators), angles[fixed:])
        return energy + 0.3 * spin_squared

    steps = 1e-5 * np.eye(circuit.size)[:fixed]
    expected = [(objective(angles + step) - objective(angles - step)) / 2e-5 for step in steps]
    assert (fixed, simulator.evaluate(circuit, angles).gradient[:fixed]) == (3, pytest.approx(expected, abs=1e-7))


def test_natural_and_local_orbitals_are_pyscfs():
    mole = gto.M(atom=[(e, xyz) for e, *xyz in ATOMS["LiH"]], basis="6-31g", verbose=0)
    mean_field, found = scf.RHF(mole).run(conv_tol=1e-12), integrals("LiH", basis="6-31g")
    density = mp.MP2(mean_field).run().make_rdm1()[2:, 2:]
    virtuals = mean_field.mo_coeff[:, 2:] @ np.linalg.eigh(density)[1][:, ::-1]
    natural = in_orbitals(found, "natural")
    assert np.diag(natural.one_body)[2:] == pytest.approx(
        np.diag(virtuals.T @ mean_field.get_hcore() @ virtuals), abs=1e-4
    )
    assert (natural.hf_energy, natural.symmetries != found.symmetries[:2]) == (pytest.approx(found.hf_energy), True)

    local = in_orbitals(found, "local")
    theirs = lo.EdmistonRuedenberg(mole, mean_field.mo_coeff[:, :2])
    theirs.kernel()
    assert np.einsum("pppp->p", local.two_body)[:2].sum() == pytest.approx(theirs.cost_function(), abs=1e-6)
    assert local.hf_energy == pytest.approx(found.hf_energy)
