"""Block-ADAPT, tUPS and orbitals. The full table of CNOT counts is in the benchmarks."""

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

ACCURACY = 1.6e-3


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
    diagonal, states = whole_space.hamiltonian_of(found).diagonal().real, np.arange(256)
    terms = 2 * weights * np.maximum(abs(diagonal[states ^ flip] - diagonal), 0.15)
    assert curvatures == pytest.approx(np.bincount([trial.class_of(int(state)) for state in states], terms))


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
