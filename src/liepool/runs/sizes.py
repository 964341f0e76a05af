"""How large a molecule's pools and simulation will be, without running anything."""

from typing import Any

from liepool.chemistry.integrals import Integrals
from liepool.pools.construction import construct, target_of
from liepool.pools.options import PoolOptions
from liepool.pools.qubit_excitations import papers_qeb_size
from liepool.pools.starters import mp2_amplitudes
from liepool.simulator.estimate import Estimate

FORMAT = 1
FILE = "estimate.json"


def estimate_in(found: dict[str, Any]) -> Estimate:
    """From what `sizes` gave."""
    return Estimate(*(found[key] for key in ("qubits", "sector_qubits", "csr_entries", "table_entries")))


def sizes(integrals: Integrals, options: PoolOptions | None = None) -> dict[str, Any]:
    """Starters are ranked by MP2 here, whatever the options say, so a screened pool may differ a little."""
    options = options or PoolOptions()
    estimate = Estimate.of(integrals, target_of(integrals, options).sector_qubits)
    built = construct(integrals, options, mp2_amplitudes)
    return {
        "format": FORMAT,
        "qubits": estimate.qubits,
        "sector_qubits": estimate.sector_qubits,
        "pool_size": len(built.strings),
        "core_size": len(built.core),
        "qeb_size_in_paper": papers_qeb_size(estimate.qubits),
        "csr_entries": estimate.csr_entries,
        "table_entries": estimate.table_entries,
        "csr_bytes": estimate.memory("csr"),
        "matrix_free_bytes": estimate.memory("matrix-free"),
        "gpu_bytes": estimate.memory("matrix-free", device="cuda"),
    }
