"""One rotation on 26-qubit water"""

import numpy as np

from benchmarks import peers
from benchmarks.harness import agreement, apart, duration, layered_ansatz, multiply_adds_a_second, seconds, table, water
from liepool.algebra.block import Block
from liepool.simulators.dense.cpu.backend import CpuBackend, pack
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.sweep import ACTION, PACKED
from liepool.simulators.ranks import ALONE

SAMPLE = 12  # The peers get this many rotations, evenly spread over the ansatz.


def problem():
    molecule = water()
    generators, angles = layered_ansatz(molecule, 2)
    sample = np.linspace(0, len(generators) - 1, SAMPLE).astype(int)
    return Sector.shared_by(molecule.integrals, [g.string.x for g in generators]), generators, angles, sample


def probes(sector, generators, sample):
    """Indices that the sampled rotations reach from the reference."""
    flips = [sector.taper_x(generators[k].string.x) for k in sample]
    return np.array([0, *flips, *(a ^ b for a in flips for b in flips)])


def ours():
    sector, generators, angles, sample = problem()
    backend, chance = CpuBackend(sector, Exchange(ALONE, [0, sector.size])), np.random.default_rng(0)
    bra, ket, packed = map(backend.empty, [sector.size] * 3)
    ket[:] = np.eye(1, sector.size)
    backend.sweep([generators[k] for k in sample]).forward(angles[sample], ket)
    found = {"amplitudes": ket[probes(sector, generators, sample)]}
    bra[:], ket[:] = chance.normal(size=(2, sector.size))
    ordered, shuffled = (
        backend.sweep(generators),
        backend.sweep([generators[k] for k in chance.permutation(len(angles))]),
    )
    # Few distinct flips make the longest groups, whose time is nearly all spent in cache.
    cached = backend.sweep([generators[sample[k % 9]] for k in range(len(angles))])
    pack(bra, ket, 0.0, packed)
    work = {
        "forward": lambda: ordered.forward(angles, ket),
        "backward": lambda: ordered.run(PACKED, -angles, packed, packed),
        "shuffled": lambda: shuffled.forward(angles, ket),
        "cached": lambda: cached.forward(angles, ket),
    }
    found |= {name: seconds(sweep) / len(angles) for name, sweep in work.items()}
    return found | {"limit": sector.size / multiply_adds_a_second()}


def with_qulacs(tapered):
    import qulacs

    sector, generators, angles, sample = problem()
    rows, index = [(generators[k].string, angles[k]) for k in sample], probes(sector, generators, sample)
    if tapered:
        small = Sector(sector.sector_qubits, [1 << k for k in range(sector.sector_qubits)], 0)

        def sign(sector, string):
            return (-1) ** int(np.frombuffer(sector.action(Block(string)), ACTION)["sign"][0])

        rows = [(sector.taper(p), angle * sign(sector, p) * sign(small, sector.taper(p))) for p, angle in rows]
        sector = small
    state, circuit = qulacs.QuantumState(sector.qubits), peers.qulacs_circuit(rows, sector.qubits)
    state.set_computational_basis(sector.reference)
    circuit.update_quantum_state(state)
    amplitudes = [state.get_amplitude(determinant).real for determinant in sector.determinants()[index]]
    return {
        "amplitudes": amplitudes,
        "forward": seconds(lambda: circuit.update_quantum_state(state), 3, False) / SAMPLE,
    }


def with_lightning():
    import pennylane

    sector, generators, angles, sample = problem()
    # PennyLane's first wire is the highest bit.
    device = pennylane.device("lightning.qubit", wires=list(reversed(range(sector.qubits))))

    @pennylane.qnode(device, diff_method=None)
    def state(count):
        peers.queue_in_pennylane([(generators[k].string, angles[k]) for k in sample[:count]], sector.reference)
        return pennylane.state()

    amplitudes = state(SAMPLE)[sector.determinants()[probes(sector, generators, sample)]].real
    with_rotations, without = (seconds(lambda count=count: state(count), 1, False) for count in (SAMPLE, 0))
    return {"amplitudes": amplitudes, "forward": (with_rotations - without) / SAMPLE}


def main():
    us, whole, tapered, lightning = (
        apart(ours),
        apart(with_qulacs, False),
        apart(with_qulacs, True),
        apart(with_lightning),
    )

    def row(name, found):
        ratio, difference = found["forward"] / us["forward"], agreement(found["amplitudes"], us["amplitudes"])
        return (
            name,
            duration(found["forward"]),
            f"{ratio:,.{int(ratio < 10)}f}×",
            f"{found['memory']:.2f} GB",
            difference,
        )

    table(
        ["simulator", "a rotation", "against liepool", "peak memory", "amplitudes differ by"],
        row("liepool, NI-DUCC's order", us),
        row("liepool, a random order", us | {"forward": us["shuffled"]}),
        row("Qulacs", whole),
        row("PennyLane Lightning", lightning),
        row("Qulacs, given our 22-qubit sector", tapered),
    )
    print(
        f"Of the gain over Qulacs, the sector gives {whole['forward'] / tapered['forward']:.0f}× and the kernel "
        f"{tapered['forward'] / us['forward']:.0f}×. A backward step takes {duration(us['backward'])}, "
        f"{us['backward'] / us['limit'] / 2.5:.1f} times its limit. "
        f"The machine's multiply-add rate allows {duration(us['limit'])} a rotation: the sweep takes "
        f"{us['forward'] / us['limit']:.1f} times that, "
        f"and {us['cached'] / us['limit']:.1f} times when it stays in cache."
    )
