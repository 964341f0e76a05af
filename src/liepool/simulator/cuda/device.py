"""One GPU a rank."""

import gc
from typing import Any

from liepool.system.errors import InputError


def select_gpu(local_rank: int) -> Any:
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
    if not visible:
        raise InputError("--device cuda found no GPU")
    # SLURM shows a rank either all the GPUs of its node, or just its own.
    device = cupy.cuda.Device(local_rank % visible)
    device.use()
    return device


def free_memory(device: Any) -> int:
    """With what an earlier run of this process has left in CuPy's pool."""
    import cupy

    gc.collect()
    return int(device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
