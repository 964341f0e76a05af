"""Choosing the Hamiltonian for this job, or refusing the job before it allocates anything."""

from liepool.chemistry.integrals import Integrals
from liepool.simulator.cuda.device import free_memory
from liepool.simulator.estimate import Estimate
from liepool.simulator.execution import Execution
from liepool.simulator.sharing.ranks import Ranks
from liepool.system.machine import available_memory


def require_room_for(qubits: int, execution: Execution, ranks: Ranks) -> None:
    """What can be refused before the SCF."""
    Estimate.at_least(qubits).require("matrix-free", _memory(execution, ranks), ranks.size, execution.device)


def choose_hamiltonian(
    integrals: Integrals, sector_qubits: int, execution: Execution, ranks: Ranks, keeps_counts: bool = False
) -> Execution:
    estimate, memory = Estimate.of(integrals, sector_qubits), _memory(execution, ranks)
    kind = execution.hamiltonian
    if kind == "auto":
        kind = estimate.preferred(memory, ranks.size, execution.device, keeps_counts)
    estimate.require(kind, memory, ranks.size, execution.device)
    return execution.model_copy(update={"hamiltonian": kind})


def _memory(execution: Execution, ranks: Ranks) -> int:
    """Of one rank."""
    return free_memory(ranks.gpu()) if execution.device == "cuda" else available_memory() // ranks.local_size
