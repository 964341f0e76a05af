"""Circuits on coupling graphs: Qiskit must find our count, every CNOT on an edge, and the run's energy."""

import itertools
import random

import numpy as np
import pytest
import qiskit.qasm2
import scipy.linalg
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from support import whole_space
from support.commands import call, summary
from support.molecules import ROOT, molecule, write_xyz

import liepool
from liepool.algebra import PauliString
from liepool.algebra.block import Block
from liepool.algebra.fermions import reordered
from liepool.circuits import gates
from liepool.circuits.costs import Layout, costs
from liepool.circuits.coupling import as_coupling, graph_of
from liepool.circuits.on_graph import on_graph, orders
from liepool.pools.blocks import families
from liepool.pools.target import Target

SINGLES, DOUBLES = families(Target(8, ()))
STAR, TREE = "0-1,0-2,0-3,0-4,0-5,0-6,0-7", "1-2,2-3,2-4,4-5,4-6,6-8,6-9"


def edges_of(circuit):
    pairs = [step.qubits for step in circuit.data if len(step.qubits) > 1]
    return [tuple(sorted(circuit.find_bit(qubit).index for qubit in pair)) for pair in pairs]


def operator(terms):
    return SparsePauliOp.from_list([(str(string)[::-1], value) for string, value in terms])


@pytest.mark.parametrize("shape", range(len(DOUBLES.shapes)))
def test_every_walk_along_four_qubits(shape):
    """It is the block, followed by its exchange of fermions."""
    block, line = families(Target(4, ()))[1].block(0, 0, shape), graph_of("line", 4)
    angles = np.random.default_rng(0).normal(size=len(block.classes))
    for order in [(), *orders(15, block.masks)]:
        walk = on_graph(15, 0, block.masks, line, order)
        circuit = qiskit.qasm2.loads(
            gates.Preparation(4, list(gates._walked(walk, block.rotations(angles), True))).qasm
        )
        exchange = np.zeros((16, 16))
        for state in range(16):
            filled = [(order or range(4))[q] for q in range(4) if state >> q & 1]
            exchange[sum(1 << p for p in filled), state] = (-1) ** sum(
                a > b for a, b in itertools.combinations(filled, 2)
            )
        assert Operator(circuit).equiv(exchange @ scipy.linalg.expm(whole_space.generator(block, angles)))
        assert set(edges_of(circuit)) <= set(line.device)
        assert len(walk.links) <= 16


@pytest.mark.parametrize("coupling", ["line", "grid", STAR, TREE])
@pytest.mark.parametrize("fermionic", [True, False])
def test_random_circuits_give_every_expectation_value(coupling, fermionic):
    rng, layout = random.Random(1), Layout(graph=graph_of(coupling, 8), fermionic=fermionic)
    strings = [PauliString.parse("".join(rng.choices("IXYZ", k=8))) for _ in range(40)]
    blocks = [Block(string) for string in strings if string.has_odd_y][:6]
    for kind in rng.choices([SINGLES, DOUBLES], k=50):
        blocks.append(kind.block(*map(rng.randrange, (len(kind.flips), 1 << len(kind.chains[0]), len(kind.shapes)))))
    rng.shuffle(blocks)
    state, rotations = np.eye(256)[0b0010110], []
    for block in blocks:
        angles = [rng.gauss() for _ in block.classes]
        state = scipy.linalg.expm(whole_space.generator(block, angles)) @ state
        rotations.append(block.rotations(angles))

    made = gates.as_counted(8, 0b0010110, rotations, layout)
    circuit = qiskit.qasm2.loads(made.qasm, strict=True)
    assert set(edges_of(circuit)) <= set(layout.graph.device)
    assert costs(blocks, layout) == (circuit.count_ops()["cx"], circuit.depth(lambda gate: gate.name == "cx"))
    terms = [(string, rng.gauss()) for string in strings]
    expected = Statevector(state).expectation_value(operator(terms))
    assert Statevector(circuit).expectation_value(operator(made.to_measure(terms))) == pytest.approx(
        expected, abs=1e-10
    )


def test_a_route_does_not_depend_on_what_was_routed_before():
    from liepool.circuits import routing

    rng, layout = random.Random(2), Layout(graph=graph_of("line", 8))
    blocks = [DOUBLES.block(rng.randrange(len(DOUBLES.flips)), 3, rng.randrange(39)) for _ in range(70)]
    layout.route(blocks[:60] + blocks[:5])
    continued = layout.route(blocks)
    routing.route.cache_clear()
    routing._last_search.clear()
    assert layout.route(blocks) == continued


def test_a_line_of_fermions_ends_in_jordan_wigner_order():
    string = PauliString.parse("XZZYIIII")
    made = gates.as_counted(8, 0, [DOUBLES.block(20, 3, 5).rotations([0.1, 0.2])], Layout(graph=graph_of("line", 8)))
    assert made.costs.cnots == 6  # The qubits begin side by side.
    assert made.to_measure([(string, 1)]) == [reordered(string, made.frame.sites)]


def exported(folder, *options):
    """The circuit's edges, and the energy that Qiskit gets from the two files."""
    done = call("export", folder, "--hamiltonian", folder / "h.txt", *options)
    assert done.returncode == 0, done.stderr
    circuit = qiskit.qasm2.load(folder / "circuit.qasm", strict=True)
    lines = [line.split() for line in (folder / "h.txt").read_text().splitlines()[1:]]
    # A device may have many qubits that stay idle.
    used = sorted(
        {circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits}
        | {k for _, text in lines for k, letter in enumerate(text) if letter != "I"}
    )
    small = qiskit.QuantumCircuit(len(used))
    for step in circuit.data:
        small.append(step.operation, [used.index(circuit.find_bit(qubit).index) for qubit in step.qubits])
    terms = [("".join(text[k] for k in used), float(value)) for value, text in lines]
    return edges_of(circuit), Statevector(small).expectation_value(operator(terms)).real


DEVICES = {
    "line": CouplingMap.from_line(8),
    "grid": CouplingMap.from_grid(2, 4),
    "heavy-hex": CouplingMap.from_heavy_hex(3),
}


def edges_in(coupling):
    return {tuple(sorted(edge)) for edge in DEVICES[coupling].get_edges()}


@pytest.mark.parametrize(
    ("method", "coupling"),
    [
        *(("block-adapt", name) for name in DEVICES),
        *((method, "line") for method in ("tups", "ceo-adapt", "uccsd", "ni-ducc")),
        ("mb-adapt", "heavy-hex"),
    ],
)
def test_the_circuit_is_the_count(method, coupling, tmp_path):
    run = liepool.run(molecule("H4"), method, tmp_path, coupling=coupling, target_error=3e-3, max_evaluations=20_000)
    edges, energy = exported(tmp_path)
    assert len(edges) == run.summary["cnots"] > 0
    assert set(edges) <= edges_in(coupling)
    assert energy == pytest.approx(run.energy, abs=1e-9)
    assert exported(tmp_path, "--coupling", coupling)[0] == edges


@pytest.mark.parametrize(("method", "options"), [("block-adapt", []), ("tups", []), ("qeb-adapt", ["--compile"])])
def test_any_finished_run_is_routed_at_least_as_well_as_by_qiskit(method, options, tmp_path):
    run = liepool.run(molecule("H4"), method, tmp_path, target_error=1.6e-3)
    plain = qiskit.qasm2.loads(liepool.to_qasm(run))
    for coupling, device in DEVICES.items():
        edges, energy = exported(tmp_path, "--coupling", coupling, *options)
        theirs = qiskit.transpile(
            plain,
            coupling_map=device,
            basis_gates=["cx", "h", "rx", "ry", "rz"],
            optimization_level=3,
            seed_transpiler=0,
        )
        assert set(edges) <= edges_in(coupling)
        assert len(edges) <= theirs.count_ops()["cx"]
        assert energy == pytest.approx(run.energy, abs=1e-8)


def test_a_sum_of_pauli_strings_on_a_file_of_edges(tmp_path):
    (graph := tmp_path / "tree.txt").write_text(
        "# a tree, from 1\n" + TREE.replace(",", "\r\n").replace("-", " ") + "\n2, 1\n"
    )
    options = ["--method=mb-adapt", "--max-parameters=20", "--coupling", graph, "--out", out := tmp_path / "run"]
    assert call("run", ROOT / "config" / "heisenberg.txt", *options).returncode == 0
    graph.write_text(STAR.replace(",", "\n").replace("-", " "))
    assert "coupling was" in call("run", ROOT / "config" / "heisenberg.txt", *options).stderr
    graph.unlink()  # The run holds its own graph.
    edges, energy = exported(out)
    assert (len(edges), energy) == (summary(out)["cnots"], pytest.approx(summary(out)["energy"], abs=1e-9))
    assert {f"{a}-{b}" for a, b in edges} <= set(TREE.split(","))


def test_block_adapt_beats_routing_afterwards_and_loses_nothing_on_a_complete_graph():
    def run(**options):
        return liepool.run(molecule("H6 short"), "block-adapt", target_error=1e-2, **options)

    free = run()
    assert run(coupling="line").summary["cnots"] < 0.9 * liepool.to_qasm(free, coupling="line").count("\ncx ")
    assert run(coupling=itertools.combinations(range(12), 2)).summary["cnots"] <= free.summary["cnots"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 2\n", "needs 8 qubits, but the coupling graph has only 3"),
        ("0 1\n1 2\n2 3\n4 5\n5 6\n6 7\n", "edges.txt: is disconnected: no path leads from qubit 0 to qubit 4"),
        ("0 1\n1 2 3\n", "edges.txt, line 2: expected an edge"),
        ("0 1\n-1 2\n", "edges.txt, line 2: expected an edge"),
        ("0 1\n1.5 2\n", "edges.txt, line 2: expected an edge"),
        ("0 0\n", "edges.txt, line 1: joins qubit 0 to itself"),
        ("0 99999999\n", "past the limit"),
        ("# nothing\n", "edges.txt: has 0 edges"),
        (None, "is neither a file nor one of line, grid, heavy-hex"),
    ],
)
def test_a_bad_graph_gets_one_message_before_any_work(text, message, tmp_path):
    graph, xyz = tmp_path / "edges.txt", write_xyz(tmp_path, "H4")
    if text:
        graph.write_text(text)
    done = call("run", xyz, "--method=block-adapt", "--coupling", graph, "--out", tmp_path / "run")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "run").exists()
    liepool.run(xyz, "uccsd", tmp_path / "run")
    assert message in call("export", tmp_path / "run", "--coupling", graph).stderr


def test_named_graphs_hold_a_path():
    assert as_coupling("Heavy_Hex") == "heavy-hex"
    assert as_coupling(CouplingMap.from_line(3)) == "0-1,1-2"
    for name, qubits in itertools.product(["grid", "heavy-hex"], [2, 12, 14, 26, 48]):
        graph = graph_of(name, qubits)
        assert all(graph.distances[k][k + 1] == 1 for k in range(qubits - 1))
