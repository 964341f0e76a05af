"""Frozen-core water (24 qubits) as CSR, on one rank and on two"""

import os
import resource
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import agreement, apart, duration, seconds, table, water
from liepool.simulator.cpu.backend import CpuBackend
from liepool.simulator.execution import Execution
from liepool.simulator.ranks import APPLY, STOP, joined
from liepool.simulator.sector import Sector
from liepool.simulator.sharding import Shard


def one_rank(threads):
    os.environ["OMP_NUM_THREADS"] = str(threads)
    with joined() as ranks:
        for integrals in (water(active=(4, 4)).integrals, water(frozen_core=1).integrals):  # The first loads kernels.
            sector, start = Sector.shared_by(integrals, []), time.perf_counter()
            shard = Shard(integrals, sector, CpuBackend(sector), Execution(hamiltonian="csr"), ranks)
            built = time.perf_counter() - start
        ket, out = np.random.default_rng(0).normal(size=sector.size), np.zeros(sector.size)
        held = sum(array.nbytes for block in shard.local.blocks for array in block[1:])
        own = np.array([held / 1e9, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, built])
        everyone = np.tile(own, (ranks.size, 1))
        if ranks.size > 1:
            ranks.communicator.Allgather(own, everyone)
        if not ranks.rank:
            return {"ranks": everyone, "product": seconds(lambda: shard.apply(ket, out)), "answer": out[::997]}
        while ranks.announce(STOP)[0] == APPLY:
            shard.exchange(ket, out)
        return None


def main():
    threads, mpiexec = int(os.environ["OMP_NUM_THREADS"]), Path(sys.executable).with_name("mpiexec")
    alone, shared = apart(one_rank, threads), apart(one_rank, max(1, threads // 2), launcher=[mpiexec, "-n", 2])

    def row(found):
        held, peak, built = np.transpose(found["ranks"])
        sizes = (" + ".join(f"{size:.2f}" for size in sizes) + " GB" for sizes in (held, peak))
        return (
            len(held),
            *sizes,
            duration(built.max()),
            duration(found["product"]),
            agreement(found["answer"], alone["answer"]),
        )

    table(["ranks", "matrix", "peak memory", "build", "product", "products differ by"], row(alone), row(shared))
