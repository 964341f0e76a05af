"""The gates of a circuit: each block's skeleton with its strings rotated, routed or compiled, and as OpenQASM 2."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from liepool.algebra import f2
from liepool.algebra.block import Block, Rotation
from liepool.algebra.pauli import PauliString
from liepool.circuits.checking import checked_letters
from liepool.circuits.clifford import Gate, Tableau, elementary
from liepool.circuits.costs import Costs, Layout, costs_of_pairs, skeleton_of
from liepool.circuits.coupling import Graph
from liepool.circuits.routing import carried
from liepool.circuits.skeletons import Skeleton
from liepool.system.progress import stage

# The 24 Cliffords of one qubit.
_LOCAL = [
    [*turn, *flip]
    for flip in ([], ["x"], ["y"], ["z"])
    for turn in ([], ["s"], ["h"], ["h", "s"], ["s", "h"], ["h", "s", "h"])
]


class Frame(NamedTuple):
    """Where a circuit leaves the qubits of its problem."""

    sites: tuple[int, ...]
    fermionic: bool
    """Whether Jordan and Wigner's order is now that of the sites."""
    nodes: tuple[int, ...]
    """The circuit's qubit at each site."""


@dataclass(frozen=True)
class Preparation:
    qubits: int
    gates: Sequence[Gate]
    frame: Frame | None = None

    @property
    def cnots(self) -> list[tuple[int, ...]]:
        """The control and the target of each."""
        return [gate.qubits for gate in self.gates if len(gate.qubits) == 2]

    @property
    def costs(self) -> Costs:
        return costs_of_pairs(self.cnots, {})

    @property
    def qasm(self) -> str:
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"// {self.costs.cnots:,} CNOTs", f"qreg q[{self.qubits}];"]
        for name, qubits, angle in self.gates:
            argument = "" if angle is None else f"({angle:.17e})"
            lines.append(f"{name}{argument} {','.join(f'q[{qubit}]' for qubit in qubits)};")
        return "\n".join(lines) + "\n"

    def to_measure(self, terms: Sequence[Rotation]) -> list[Rotation]:
        """The problem's terms as they must be measured after the circuit."""
        if self.frame is None:
            return list(terms)
        on_nodes = _moved(_moved(terms, self.frame.sites, self.frame.fermionic), self.frame.nodes, False)
        return [(PauliString(self.qubits, string.x, string.z), value) for string, value in on_nodes]

    def from_measured(self, terms: Sequence[Rotation]) -> list[Rotation]:
        """The inverse of `to_measure`, for terms that leave the idle qubits alone."""
        assert self.frame, "it prepares a problem's state"
        sites, fermionic, nodes = self.frame
        site_of = {node: site for site, node in enumerate(nodes)}

        def on_sites(bits: int) -> int:
            return f2.mask(site_of[node] for node in f2.set_bits(bits))

        moved = [(PauliString(len(sites), on_sites(s.x), on_sites(s.z)), value) for s, value in terms]
        return _moved(moved, sorted(range(len(sites)), key=sites.__getitem__), fermionic)


def as_counted(qubits: int, reference: int, blocks: Sequence[Sequence[Rotation]], layout: Layout) -> Preparation:
    """The reference determinant, then each block by itself, with exactly the CNOTs that `costs` counts."""
    if layout.graph is None:
        places = layout.places or tuple(range(qubits))
        gates = [Gate("x", (places[qubit],)) for qubit in f2.set_bits(reference)]
        placed = layout._replace(places=(), syndromes=layout.syndromes_at(places))
        gates += [gate for block in blocks for gate in block_gates(_moved(block, places, True), placed)]
        return Preparation(qubits, gates, Frame(places, True, tuple(range(qubits))))
    outlined = [_block_of(block) for block in blocks]
    route, fermionic, nodes = layout.route(outlined), layout.swaps_fermions(outlined), layout.graph.nodes
    gates = [Gate("x", (route.first[qubit],)) for qubit in f2.set_bits(reference)]
    for block, leg in zip(blocks, route.legs, strict=True):
        gates += [gate for swap in leg.swaps for gate in _swap_gates(swap, fermionic)]
        rotations, walk = _moved(block, leg.sites, fermionic), leg.skeleton
        if layout.syndromes:
            on_sites = _block_of(rotations)
            walk = checked_letters(walk, on_sites.string.x, on_sites.masks, layout.syndromes_at(leg.sites))
        gates += _walked(walk, rotations, fermionic)
    return Preparation(layout.graph.width, on_nodes(gates, nodes), Frame(route.last, fermionic, nodes))


def on_nodes(gates: Sequence[Gate], nodes: Sequence[int]) -> list[Gate]:
    return [Gate(name, tuple(nodes[site] for site in sites), angle) for name, sites, angle in gates]


def block_gates(rotations: Sequence[Rotation], layout: Layout) -> Iterator[Gate]:
    """For commuting rotations that flip the same qubits and share their Z chain, up to a global phase."""
    return _walked(skeleton_of(_block_of(rotations), layout), rotations, True)


def _block_of(rotations: Sequence[Rotation]) -> Block:
    differences = [string.z ^ rotations[0][0].z for string, _ in rotations]
    return Block(rotations[0][0], tuple(differences[k] for k in f2.independent(differences)))


def _moved(terms: Sequence[Rotation], sites: Sequence[int], fermionic: bool) -> list[Rotation]:
    if list(sites) == list(range(len(sites))):
        return list(terms)
    found = ((carried(string, sites, fermionic), factor) for string, factor in terms)
    return [(string, sign * factor) for (string, sign), factor in found]


@functools.lru_cache(2**12)
def _swap_gates(swap: Skeleton, fermionic: bool) -> list[Gate]:
    return list(_walked(swap, [], fermionic))


def _walked(walk: Skeleton, rotations: Sequence[Rotation], fermionic: bool) -> Iterator[Gate]:
    first = rotations[0][0] if rotations else None
    turns = [Gate("s", (q,)) for q in f2.set_bits(first.x & first.z ^ 1 << walk.y_qubit)] if first else []
    touched = sorted({walk.y_qubit, *(qubit for link in walk.links for qubit in (link.first, link.second))})
    # The walk must take these to X and to Z on each qubit that it touches.
    back = list(range(touched[-1] + 1))
    for start, end in walk.moves:
        back[end] = start
    axes = [(PauliString(len(back), x << qubit, (1 - x) << qubit), 1.0) for qubit in touched for x in (1, 0)]
    axes = _moved(axes, back, fermionic)

    tableau, waiting = Tableau([string for string, _ in (*rotations, *axes)]), (1 << len(rotations)) - 1
    for step in (turns, *map(elementary, walk.links)):
        yield from step
        tableau.conjugate(step)
        for k, qubit in sorted(tableau.on_one_qubit(waiting).items()) if waiting else ():
            yield Gate(f"r{tableau.letter(k, qubit).lower()}", (qubit,), -2 * tableau.sign(k) * rotations[k][1])
            waiting ^= 1 << k
    assert not waiting, "a skeleton visits every string"

    # It does, but for Cliffords on single qubits.
    ends = tableau.on_one_qubit((1 << len(axes)) - 1 << len(rotations))
    assert ends == {len(rotations) + k: touched[k // 2] for k in range(len(axes))}, "a skeleton ends in its frame"
    for number, qubit in enumerate(touched):
        rows = [(len(rotations) + k, axes[k][1]) for k in (2 * number, 2 * number + 1)]
        images = tuple((tableau.letter(row, qubit), tableau.sign(row) * sign < 0) for row, sign in rows)
        yield from (Gate(name, (qubit,)) for name in _to_axes(images))


@functools.cache
def _to_axes(images: tuple[tuple[str, bool], ...]) -> list[str]:
    """The gates that take two letters, each perhaps negative, to X and to Z."""

    def works(names: list[str]) -> bool:
        tableau = Tableau([PauliString.parse(letter) for letter, _ in images])
        tableau.conjugate(Gate(name, (0,)) for name in names)
        return all((tableau.letter(k, 0), tableau.sign(k) < 0) == ("XZ"[k], images[k][1]) for k in range(2))

    return next(filter(works, _LOCAL))


@stage("compiling the circuit")
def compiled(qubits: int, reference: int, blocks: Sequence[Sequence[Rotation]], places: tuple[int, ...]) -> Preparation:
    """The shorter of the plain circuit and Qiskit's Pauli network, whose rotations do not undo their CNOTs."""
    from qiskit import QuantumCircuit, transpile
    from qiskit.synthesis import synth_pauli_network_mcts

    plain, network = as_counted(qubits, reference, blocks, Layout(places)), []
    for string, angle in plain.to_measure([rotation for block in blocks for rotation in block if rotation[1]]):
        support, letters = list(f2.set_bits(string.x | string.z)), str(string)
        network.append(("".join(letters[qubit] for qubit in support), support, -2 * angle))
    if not network:
        return plain
    circuit = QuantumCircuit(qubits)
    for qubit in f2.set_bits(reference):
        circuit.x(places[qubit] if places else qubit)
    circuit.compose(synth_pauli_network_mcts(qubits, network, preserve_order=True, upto_phase=True), inplace=True)
    names = ["cx", "h", "s", "sdg", "x", "y", "z", "rx", "ry", "rz"]
    gates = from_qiskit(transpile(circuit, basis_gates=names, optimization_level=0))
    return min(plain, Preparation(qubits, gates, plain.frame), key=lambda option: option.costs)


@stage("routing the circuit")
def routed_by_qiskit(circuit: Preparation, graph: Graph) -> Preparation:
    """At its highest level, and on the whole device."""
    from qiskit import qasm2, transpile
    from qiskit.transpiler import CouplingMap

    assert circuit.frame, "it prepares a problem's state"
    used = sorted({node for edge in graph.device for node in edge})  # Qiskit wants numbers without gaps.
    edges = [(used.index(a), used.index(b)) for edge in graph.device for a, b in (edge, edge[::-1])]
    options = {"basis_gates": ["cx", "h", "rx", "ry", "rz"], "optimization_level": 3, "seed_transpiler": 0}
    routed = transpile(qasm2.loads(circuit.qasm), coupling_map=CouplingMap(edges), **options)
    nodes = tuple(used[site] for site in routed.layout.final_index_layout())
    return Preparation(graph.width, on_nodes(from_qiskit(routed), used), circuit.frame._replace(nodes=nodes))


def from_qiskit(circuit: Any) -> list[Gate]:
    return [
        Gate(step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits), *map(float, step.params))
        for step in circuit.data
    ]
