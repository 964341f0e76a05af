"""A stand-in for the few calls that liepool makes to CuPy, which runs the real kernel source on the CPU.

Like CuPy it keeps device and host arrays apart. Unlike CuPy it also checks the types of a kernel's arguments.
"""

import ctypes
import os
import re
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

launches = []
to_host = []
"""The bytes of each copy."""


class ndarray:
    def __init__(self, data):
        self._data = np.asarray(data)

    def __array__(self, *args, **kwargs):
        raise TypeError("a device array does not convert to NumPy by itself")

    @property
    def __cuda_array_interface__(self):
        if not os.environ.get("HOST_GPU_CUDA_AWARE_MPI"):
            raise AttributeError("this MPI cannot read device memory")
        return self._data.__array_interface__

    def __len__(self):
        return len(self._data)

    def __float__(self):
        return float(asnumpy(self))

    def __abs__(self):
        return ndarray(abs(self._data))

    def __ge__(self, number):
        return ndarray(self._data >= float(number))

    @property
    def nbytes(self):
        return self._data.nbytes

    def __getitem__(self, key):
        return ndarray(self._data[getattr(key, "_data", key)])

    def __setitem__(self, key, other):
        self._data[getattr(key, "_data", key)] = other._data

    def __mul__(self, other):
        return ndarray(self._data * other._data)

    def __imul__(self, other):
        self._data *= other if isinstance(other, float) else other._data
        return self

    def __iadd__(self, other):
        self._data += other._data
        return self

    def reshape(self, *shape):
        return ndarray(self._data.reshape(*shape))

    def set(self, array):
        self._data[:] = array

    def fill(self, value):
        self._data.fill(value)

    def sum(self, axis=None):
        return ndarray(self._data.sum(axis=axis))


def zeros(shape):
    return ndarray(np.zeros(shape))


def asarray(array):
    return ndarray(np.array(array))


def asnumpy(array):
    to_host.append(array.nbytes)
    return array._data.copy()


def partition(array, place):
    return ndarray(np.partition(array._data, place))


def flatnonzero(array):
    return ndarray(np.flatnonzero(array._data))


class RawModule:
    def __init__(self, *, code, options):
        _nvrtc_version()
        exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
        header = Path(__file__).parents[1] / "cuda_on_host.h"
        with tempfile.TemporaryDirectory() as folder:
            flags = ["-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-fcf-protection=none", "-shared", "-fPIC", *options]
            build = ["g++", *flags, "-include", header, "-x", "c++", "-", "-o", f"{folder}/kernels.so"]
            subprocess.run(build, input=code + exports, text=True, check=True)
            self._library = ctypes.CDLL(f"{folder}/kernels.so")

    @property
    def visits(self):
        """The entries that products of a molecule have looked at so far."""
        return ctypes.c_longlong.in_dll(self._library, "visits").value

    def get_function(self, name):
        signature, launch = self._library[f"signature_{name}"], self._library[f"launch_{name}"]
        signature.restype, launch.restype = ctypes.c_char_p, ctypes.c_bool

        def kernel(grid, block, args):
            on_device = [isinstance(argument, ndarray) for argument in args]
            assert all(d or isinstance(a, np.generic) for a, d in zip(args, on_device, strict=True))
            arrays = [a._data if d else np.array(a) for a, d in zip(args, on_device, strict=True)]
            types = [array.dtype.name + "*" * d for array, d in zip(arrays, on_device, strict=True)]
            assert types == signature().decode().split()
            assert all(array.flags.c_contiguous for array in arrays)
            assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
            values = [np.array(a.ctypes.data, np.uintp) if d else a for a, d in zip(arrays, on_device, strict=True)]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            launches.append(name)
            assert launch(*grid, *block, pointers), "threads diverged at a barrier or a shuffle"

        return kernel


class CUDARuntimeError(RuntimeError):
    pass


def _device_count():
    if not (count := int(os.environ.get("HOST_GPU_COUNT", 4))):
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return count


def _nvrtc_version():
    if os.environ.get("HOST_GPU_LACKS_NVRTC"):
        raise RuntimeError(
            "CuPy failed to load libnvrtc.so.12: OSError: libnvrtc.so.12: cannot open shared object file"
        )
    return 12, 9


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: int(os.environ.get("HOST_GPU_POOLED_BYTES", 0)))


cuda = SimpleNamespace(
    Device=lambda number: SimpleNamespace(
        id=number, pci_bus_id=f"0000:{number:02x}:00.0", use=lambda: None, mem_info=(8 * 10**9, 8 * 10**9)
    ),
    get_current_stream=lambda: SimpleNamespace(synchronize=lambda: None),
    nvrtc=SimpleNamespace(getVersion=_nvrtc_version),
    runtime=SimpleNamespace(getDeviceCount=_device_count, CUDARuntimeError=CUDARuntimeError),
)
