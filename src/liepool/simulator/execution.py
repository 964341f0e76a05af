"""How and where a simulation runs. Nothing here changes its result beyond rounding."""

from typing import Literal

from pydantic import Field

from liepool.system.settings import Settings


class Execution(Settings):
    hamiltonian: Literal["auto", "csr", "matrix-free"] = "auto"
    """`auto` is CSR for small sectors and on GPUs that have room for it, and matrix-free otherwise."""
    device: Literal["cpu", "cuda"] = "cpu"
    """Where the state and the Hamiltonian live."""
    cuda_aware_mpi: bool = False
    """Hand GPU memory straight to MPI, and not through the host."""
    checkpoint_seconds: float = Field(60.0, ge=0)
    """The time between checkpoints."""
