"""The bytes that a rank receives in one evaluation of NI-DUCC, read off the plans without simulating"""

import numpy as np

from benchmarks.harness import chain, layered_ansatz, table, water
from liepool.algebra import f2
from liepool.simulators.dense.cpu.fused import FusedSweep
from liepool.simulators.dense.mpi.sweeps import plan_stages
from liepool.simulators.dense.sector import LINE_BITS, Sector
from liepool.simulators.dense.sweep import action_table
from liepool.system.machine import format_bytes


def rows(name, molecule, layers, counts):
    generators, _ = layered_ansatz(molecule, layers)
    sector = Sector.shared_by(molecule.integrals, [g.string.x for g in generators])
    actions, _ = action_table([*map(sector.action, generators)])
    sweep = FusedSweep(np.column_stack([actions["flip"], actions["z"], actions["sign"]]), sector.sector_qubits)
    spans, bits = [[flip >> LINE_BITS for flip in span] for span in sweep.spans()], sector.sector_qubits - LINE_BITS
    for ranks in counts:
        local_bits, share = bits - (ranks.bit_length() - 1), 8 * sector.size / ranks
        swaps = [stage.swap for stage in plan_stages(spans, bits, local_bits) if stage.swap]
        staying = [2.0 ** -f2.rank(image >> local_bits for image in swap.images[:local_bits]) for swap in swaps]
        sweeps, product = 2 * share * (len(swaps) - sum(staying)), share * (ranks - 1)
        yield (
            name,
            f"{len(generators):,}",
            ranks,
            format_bytes(share),
            len(swaps),
            *map(format_bytes, (sweeps, product)),
        )


def main():
    table(
        ["molecule", "rotations", "ranks", "a share", "swaps a sweep", "both sweeps", "H·ψ"],
        *rows("water, 2 layers", water(), 2, (2, 8)),
        *rows("H18, 1 layer", chain(18), 1, (4, 8, 32)),
    )
