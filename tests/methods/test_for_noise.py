"""Block-ADAPT with a gate error, and the circuits that it gives its blocks."""

import random

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Operator
from support.commands import call
from support.exports import exported
from support.molecules import molecule

import liepool
from liepool.algebra import f2
from liepool.algebra.block import Block, block_of
from liepool.algebra.pauli import PauliString
from liepool.circuits.checking import passing_faults
from liepool.circuits.costs import Layout, cnots, costs, skeleton_of
from liepool.circuits.coupling import graph_of
from liepool.circuits.gates import as_counted
from liepool.methods.builtin.block_adapt.harm import FlipCosts, Harm
from liepool.pools.blocks import families
from liepool.pools.target import Target
from liepool.runs.results import read_blocks, read_problem

SPINS, WITH_IRREPS = (1, 2, 1, 2, 1, 2), (1, 2, 5, 6, 1, 2)


@pytest.mark.parametrize("syndromes", [SPINS, WITH_IRREPS])
@pytest.mark.parametrize("graph", [None, graph_of("line", 6)])
def test_every_shape_keeps_its_unitary_and_is_counted_as_exported(syndromes, graph):
    rng, layout = random.Random(0), Layout(graph=graph, syndromes=syndromes)
    for kind in families(Target(6, tuple(f2.transpose(syndromes, 3))), with_rotations=True):
        for shape in range(len(kind.shapes)):
            block = kind.block(rng.randrange(len(kind.flips)), rng.randrange(1 << len(kind.chains[0])), shape)
            rotations = [block.rotations([rng.uniform(-1, 1) for _ in block.classes])]
            ours, usual = (as_counted(6, 0, rotations, own) for own in (layout, Layout(graph=graph)))
            assert Operator(qasm2.loads(ours.qasm)).equiv(Operator(qasm2.loads(usual.qasm)))
            assert ours.costs == costs([block], layout)
            assert graph is None or ours.cnots == usual.cnots


@pytest.mark.parametrize(
    ("letters", "syndromes", "flipping_all", "flags"),
    [("YXXXII", SPINS, 4, 0), ("YXXXII", WITH_IRREPS, 2, 0), ("YXIIXX", WITH_IRREPS, 2, 1)],
)
def test_few_faults_of_a_rotation_flip_its_qubits_and_pass(letters, syndromes, flipping_all, flags):
    block = Block(PauliString.parse(letters))
    usual, ours = (skeleton_of(block, layout) for layout in (Layout(), Layout(syndromes=syndromes)))
    assert passing_faults(usual, syndromes)[block.string.x] == 4
    assert {flip: count for flip, count in passing_faults(ours, syndromes).items() if flip} == {
        block.string.x: flipping_all
    }
    assert len(ours.links) == cnots(block) + 2 * flags


@pytest.mark.parametrize("coupling", [None, "line"])
def test_it_has_less_checked_susceptibility_than_either_rival(tmp_path, coupling):
    options = {"target_error": 1.6e-3, "orbitals": "natural", "optimise_orbitals": True, "coupling": coupling}
    ours = liepool.run(molecule("H4 short"), "block-adapt", tmp_path, gate_error=1e-6, **options)
    rivals = [
        liepool.run(molecule("H4 short"), "block-adapt", **options),
        liepool.run(molecule("H4 short"), "mb-adapt", selection="gain", **options),
    ]
    least, *others = (run.noise(0)["checked_susceptibility"] for run in (ours, *rivals))
    assert ours.summary["stop_reason"] == "target_error"
    assert least < (0.7 if coupling is None else 1) * min(others)
    circuit, energy = exported(tmp_path)
    assert (circuit.count_ops()["cx"], energy) == (ours.summary["cnots"], pytest.approx(ours.energy, abs=1e-9))


def test_the_estimate_of_the_harm_is_near_the_simulated_one():
    run = liepool.run(molecule("LiH"), "block-adapt", gate_error=0, target_error=1e-4)
    flip_costs = FlipCosts(read_problem(run), tuple(run.summary["qubit_syndromes"]), is_routed=False)
    harm = Harm(flip_costs, run.summary["hf_energy"] - run.energy, run.summary["qubits"])
    estimate = sum(harm.of_block(block_of(rotations)[0]) for rotations in read_blocks(run))
    assert estimate == pytest.approx(run.noise(0)["checked_susceptibility"], rel=0.25)


def test_it_stops_about_where_a_longer_run_has_its_best_step():
    longer = liepool.run(molecule("H4 short"), "block-adapt", gate_error=0, target_error=1e-5)
    sizes = []
    for gate_error in (0.3, 1e-2, 1e-3):
        run = liepool.run(molecule("H4 short"), "block-adapt", gate_error=gate_error)
        best = longer.noise(gate_error, step=longer.noise(gate_error)["checked_best_step"])
        errors = np.array([run.noise(gate_error)["checked_energy"], best["checked_energy"]]) - best["exact_energy"]
        assert run.summary["stop_reason"] == "gate_error"
        assert errors[0] < 1.25 * errors[1]
        sizes.append(run.summary["cnots"])
    assert 0 == sizes[0] < sizes[1] < sizes[2] < longer.summary["cnots"]


def test_it_resumes_exactly(tmp_path, evaluations):
    whole = liepool.run(molecule("H4"), "block-adapt", gate_error=1e-3)
    evaluations["stop_at"] = evaluations["done"] * 4 // 3
    with pytest.raises(KeyboardInterrupt):
        liepool.run(molecule("H4"), "block-adapt", tmp_path, gate_error=1e-3)
    assert liepool.run(molecule("H4"), "block-adapt", tmp_path, gate_error=1e-3).trace.equals(whole.trace)


def test_other_methods_say_that_they_ignore_it(tmp_path, xyz, caplog):
    assert call("run", xyz("H2"), "--method", "uccsd", "--gate-error", 0.1, "--out", tmp_path / "run").returncode == 0
    assert "--gate-error has no effect on uccsd" in caplog.text
    assert liepool.load_run(tmp_path / "run").summary["qubit_syndromes"] == []
