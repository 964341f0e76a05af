"""Putting a simulator together from a device, a Hamiltonian and the ranks that share it."""

import io
from collections.abc import Collection

import numpy as np

from liepool.algebra.block import Block
from liepool.chemistry.integrals import Integrals
from liepool.simulator.backend import Backend
from liepool.simulator.cpu.backend import CpuBackend
from liepool.simulator.execution import Execution
from liepool.simulator.ranks import ALONE, APPLY, BUILD, STOP, Ranks
from liepool.simulator.resources import choose_hamiltonian
from liepool.simulator.sector import Sector
from liepool.simulator.sharding import Shard
from liepool.simulator.simulator import Simulator


def assemble(
    integrals: Integrals,
    generators: Collection[Block],
    execution: Execution | None = None,
    ranks: Ranks = ALONE,
    spin_weight: float = 0.0,
    turns_orbitals: bool = False,
) -> Simulator:
    """A simulator for circuits of these generators. Called on rank 0, while the others `serve`."""
    sector = Sector.shared_by(integrals, generators)
    execution = choose_hamiltonian(integrals, sector.sector_qubits, execution or Execution(), ranks)
    backend = _backend(sector, execution, ranks)
    with ranks.exchanging():
        if ranks.size > 1:
            order = _pack(integrals, sector, execution)
            ranks.announce(BUILD, len(order))
            ranks.communicator.Bcast(order)
        shard = Shard(integrals, sector, backend, execution, ranks)
    return Simulator(integrals, sector, backend, shard, spin_weight, sector.orbital_pairs() if turns_orbitals else ())


def serve(ranks: Ranks) -> None:
    """The whole life of a rank other than 0."""
    command, size = ranks.announce()
    while command != STOP:
        order = bytearray(size)
        ranks.communicator.Bcast(order)
        integrals, sector, execution = _unpack(order)
        backend = _backend(sector, execution, ranks)
        shard, ket, out = (Shard(integrals, sector, backend, execution, ranks), backend.empty(), backend.empty())
        command, size = ranks.announce()
        while command == APPLY:
            shard.exchange(ket, out)
            command, size = ranks.announce()


def _backend(sector: Sector, execution: Execution, ranks: Ranks) -> Backend:
    if execution.device == "cpu":
        return CpuBackend(sector)
    from liepool.simulator.cuda.device import select_gpu

    select_gpu(ranks)
    from liepool.simulator.cuda.backend import CudaBackend

    return CudaBackend(sector)


def _pack(integrals: Integrals, sector: Sector, execution: Execution) -> bytearray:
    """As arrays, since mpi4py would send objects as pickles."""
    archive = io.BytesIO()
    np.savez(
        archive,
        constant=integrals.constant,
        one_body=integrals.one_body,
        two_body=integrals.two_body,
        electrons=[integrals.alpha, integrals.beta],
        flips=np.array(sector.flips, np.int64),
        execution=execution.model_dump_json(),
    )
    return bytearray(archive.getvalue())


def _unpack(order: bytearray) -> tuple[Integrals, Sector, Execution]:
    with np.load(io.BytesIO(order), allow_pickle=False) as sent:
        integrals = Integrals(float(sent["constant"]), sent["one_body"], sent["two_body"], *sent["electrons"].tolist())
        sector = Sector(integrals.qubits, sent["flips"].tolist(), integrals.reference)
        return integrals, sector, Execution.model_validate_json(str(sent["execution"]))
