"""One GPU a rank."""

from typing import Any

from liepool.simulator.ranks import Ranks
from liepool.system.errors import InputError


def select_gpu(ranks: Ranks) -> Any:
    """Make this rank's GPU the current one, and return it. There is no fall-back to the CPU."""
    try:
        import cupy
    except ImportError as error:
        cause = [line.strip() for line in str(error).splitlines() if line.strip(" =")][-1]
        raise InputError(f"--device cuda needs CuPy (the `cuda` extra) and a GPU: {cause}") from None
    try:
        visible = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise InputError(f"--device cuda found no usable GPU: {error}") from None
    # SLURM shows a rank either all the GPUs of its node, or just its own.
    if not visible or 1 < visible < ranks.local_size:
        raise InputError(
            f"--device cuda needs a GPU for each of this node's {ranks.local_size} ranks, and sees {visible}"
        )
    device = cupy.cuda.Device(ranks.local_rank % visible)
    device.use()
    return device
