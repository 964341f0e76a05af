"""Block-ADAPT, tUPS and orbitals. The full table of CNOT counts is in the benchmarks."""

import numpy as np
import pytest
from pyscf import gto, lo, mp, scf
from support import whole_space
from support.molecules import ATOMS, assemble, integrals, molecule, some_blocks

import liepool
from liepool.algebra import PauliString
from liepool.algebra.block import Block
from liepool.methods.meter import CircuitMeter
from liepool.pools.blocks import families, outside_blocks, widest
from liepool.pools.target import Target
from liepool.problems.molecular import Molecular
from liepool.simulators.base import Flips, Objective
from liepool.simulators.dense.simulator import DenseSimulator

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
        circuit, angles, [20, place], Flips((flip,), (trial.masks,))
    ).swapaxes(2, 3)

    with_trial = simulator.compile([*generators[:place], trial, *generators[place:]])
    assert slopes == pytest.approx(
        simulator.evaluate(with_trial, np.insert(angles, place, [0] * 8)).gradient[place:][:8]
    )
    rows = [(generator.string, angle) for generator, angle in zip(generators[:place], angles, strict=False)]
    weights = abs(whole_space.rotate(whole_space.determinant(8, 2, 2), rows)) ** 2
    terms = 2 * weights * dense_gaps(found, flip)
    assert curvatures == pytest.approx(np.bincount([trial.class_of(state) for state in range(256)], terms))


@pytest.mark.parametrize("method", ["mb-adapt", "block-adapt"])
def test_a_run_of_large_steps_arrives_with_fewer_evaluations_of_the_energy(tmp_path, monkeypatch, method):
    energies, evaluate = [], DenseSimulator.evaluate
    monkeypatch.setattr(DenseSimulator, "evaluate", lambda *a, **k: energies.append(1) or evaluate(*a, **k))
    liepool.run(molecule("H6 short"), method, tmp_path / "calm", target_error=ACCURACY)
    calm = len(energies)
    hasty = liepool.run(molecule("H6 short"), method, tmp_path / "hasty", target_error=ACCURACY, step_factor=8)
    assert (hasty.summary["stop_reason"], len(energies) - calm < calm) == ("target_error", True)


def test_every_slope_and_curvature_is_counted(tmp_path, monkeypatch):
    energies, evaluate = [], DenseSimulator.evaluate
    monkeypatch.setattr(DenseSimulator, "evaluate", lambda *arguments: energies.append(1) or evaluate(*arguments))
    found = liepool.run(molecule("H2"), "block-adapt", tmp_path, target_error=1e-6).summary
    # One sampling for the curvatures, and the slope of the only class that holds anything.
    assert (found["evaluations"] - len(energies), found["cnots"]) == (2, 6)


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
    simulator = assemble(found, generators, objective=Objective(0.3, rotates_orbitals=True))
    circuit = simulator.compile(generators)
    angles, fixed = np.cos(np.arange(circuit.size)), len(simulator.orbital_pairs)

    def objective(angles):
        plain = assemble(
            Molecular(found).turned(simulator.orbital_pairs, angles).integrals, generators, objective=Objective(0.3)
        )
        energy, _, spin_squared = plain.observe(plain.compile(generators), angles[fixed:])[:3]
        return energy + 0.3 * spin_squared

    steps = 1e-5 * np.eye(circuit.size)[:fixed]
    expected = [(objective(angles + step) - objective(angles - step)) / 2e-5 for step in steps]
    assert (fixed, simulator.evaluate(circuit, angles).gradient[:fixed]) == (3, pytest.approx(expected, abs=1e-7))


def test_natural_and_local_orbitals_are_pyscfs():
    mole = gto.M(atom=[(e, xyz) for e, *xyz in ATOMS["LiH"]], basis="6-31g", verbose=0)
    mean_field, found = scf.RHF(mole).run(conv_tol=1e-12), integrals("LiH", basis="6-31g")
    density = mp.MP2(mean_field).run().make_rdm1()[2:, 2:]
    virtuals = mean_field.mo_coeff[:, 2:] @ np.linalg.eigh(density)[1][:, ::-1]
    natural = Molecular(found).in_orbitals("natural").integrals
    assert np.diag(natural.one_body)[2:] == pytest.approx(
        np.diag(virtuals.T @ mean_field.get_hcore() @ virtuals), abs=1e-4
    )
    assert (natural.hf_energy, natural.symmetries != found.symmetries[:2]) == (pytest.approx(found.hf_energy), True)

    local = Molecular(found).in_orbitals("local").integrals
    theirs = lo.EdmistonRuedenberg(mole, mean_field.mo_coeff[:, :2])
    theirs.kernel()
    assert np.einsum("pppp->p", local.two_body)[:2].sum() == pytest.approx(theirs.cost_function(), abs=1e-6)
    assert local.hf_energy == pytest.approx(found.hf_energy)


def test_a_widened_circuit_reuses_its_state_and_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr("liepool.simulators.dense.simulator._LARGE", 0)
    found = integrals("H6 short")
    blocks = some_blocks(found, 9)
    angles = [np.random.default_rng(k).normal(size=len(block.classes)) for k, block in enumerate(blocks[:8])]
    opened = [*map(widest, blocks[:4]), blocks[8], *blocks[4:8]]
    spread = [own[widest(block).classes_within(block)] for block, own in zip(blocks[:4], angles, strict=False)]
    same = np.concatenate([*spread, np.zeros(len(blocks[8].classes)), *angles[4:]])

    fresh, used = (assemble(found, blocks) for _ in range(2))
    used.evaluate(used.compile(blocks[:8]), np.concatenate(angles))
    with monkeypatch.context() as patch:
        patch.setattr(used, "_hamiltonian", None)
        again = used.evaluate(used.compile(opened), same)
    assert np.array_equal(np.hstack(again), np.hstack(fresh.evaluate(fresh.compile(opened), same)))
    same[: len(spread[0])] += np.linspace(0.1, 0.2, len(spread[0]))
    assert used.energies(used.compile(opened), same)[0] != again.energy


def test_block_adapt_pays_for_each_slope_that_it_sees_and_sees_few(monkeypatch):
    """What the meter has not handed over cannot change the run."""

    def run():
        return liepool.run(molecule("H6 short"), "block-adapt", max_parameters=12)

    honest, read, counts = run(), CircuitMeter.reveal, []

    def spoiled(meter, slopes, wanted):
        counts.append((wanted.sum(), wanted.size))
        return read(meter, np.where(wanted, slopes, 7.0), wanted)

    monkeypatch.setattr(CircuitMeter, "reveal", spoiled)
    assert run().ansatz == honest.ansatz
    seen, offered = np.sum(counts, axis=0)
    assert 2 * seen < honest.summary["shift_evaluations"]
    assert seen < offered / 5
