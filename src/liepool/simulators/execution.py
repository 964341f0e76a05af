"""Which simulator runs, and how and where."""

from typing import Any, Literal

from pydantic import Field

from liepool.system.settings import Settings

SIMULATORS = {"exact": "dense", "selected": "selected"}
"""Each one's name, and its folder beside this file."""
SimulatorName: Any = Literal["auto", *SIMULATORS]


class SimulatorOptions(Settings):
    simulator: SimulatorName = "auto"
    """`exact` holds the whole sector, and `selected` the determinants that matter. `auto` is exact where that fits."""
    max_determinants: int | None = Field(None, ge=1)
    """The most that the selected simulator holds; by default what the job's memory allows."""


class Execution(Settings):
    """Nothing here changes a result beyond rounding."""

    hamiltonian: Literal["auto", "csr", "matrix-free"] = "auto"
    """`auto` is CSR for small sectors and on GPUs that have room for it, and matrix-free otherwise."""
    device: Literal["cpu", "cuda"] = "cpu"
    """Where the state and the Hamiltonian live."""
    cuda_aware_mpi: bool = False
    """Hand GPU memory straight to MPI, and not through the host."""
    checkpoint_seconds: float = Field(60.0, ge=0)
    """The time between checkpoints."""
