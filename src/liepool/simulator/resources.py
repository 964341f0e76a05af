"""Choosing the Hamiltonian for this job, or refusing the job before it allocates anything."""

from liepool.chemistry.integrals import Integrals
from liepool.simulator.estimate import Estimate
from liepool.simulator.execution import Execution
from liepool.simulator.ranks import Ranks
from liepool.system.errors import InputError
from liepool.system.machine import available_memory


def require_room_for(qubits: int, execution: Execution, ranks: Ranks) -> None:
    """What can be refused before the SCF."""
    if execution.device == "cuda":
        if execution.hamiltonian == "matrix-free":
            raise InputError("--device cuda holds the Hamiltonian as CSR; matrix-free is for the CPU")
        _gpu_memory(ranks)
    Estimate.at_least(qubits).require("matrix-free", available_memory() // ranks.local_size)


def choose_hamiltonian(
    integrals: Integrals, sector_qubits: int, execution: Execution, ranks: Ranks, keeps_counts: bool = False
) -> Execution:
    estimate, memory = Estimate.of(integrals, sector_qubits), available_memory() // ranks.local_size
    if execution.device == "cuda":
        estimate.require("csr", _gpu_memory(ranks), ranks.size, " on the GPU")
        return execution.model_copy(update={"hamiltonian": "csr"})
    kind = estimate.preferred(memory, keeps_counts) if execution.hamiltonian == "auto" else execution.hamiltonian
    estimate.require(kind, memory, ranks.size)
    return execution.model_copy(update={"hamiltonian": kind})


def _gpu_memory(ranks: Ranks) -> int:
    from liepool.simulator.cuda.device import select_gpu

    return int(select_gpu(ranks).mem_info[0])
