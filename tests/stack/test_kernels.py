"""kernels.cu in real CuPy's compiler, and in Oclgrind, which looks for races and for accesses out of bounds."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support.commands import HOST_GPU
from support.molecules import integrals, some_blocks

from liepool.algebra.block import angle_count
from liepool.simulator.assembly import assemble
from liepool.simulator.execution import Execution
from liepool.simulator.sharing.layouts import Parcels
from liepool.simulator.simulator import Objective

pytestmark = pytest.mark.skipif("LIEPOOL_REAL_CUPY" not in os.environ, reason="run by `make test-stack`")

COMPILE = """
import cupy.cuda.compiler as compiler
from liepool.simulator.cuda.launch import OPTIONS, SOURCE
for architecture in ("80", "90"):
    compiler._get_arch_for_options_for_nvrtc = lambda arch: (f"-arch=sm_{arch}", "cubin")  # It would ask the driver.
    binary, _ = compiler._compile_using_nvrtc_no_warning(SOURCE.read_text(), OPTIONS, architecture)
    print(binary.count(b".text.add_moves") > 0)
"""
TO_OPENCL = {
    r'extern "C" __global__': "kernel",
    r"__device__ inline": "static",
    r"(const )?(\w+)\* ": r"global \1\2* ",
    r"(const \w+)& ": r"\1 ",
    r"struct (\w+) \{": r"typedef struct \1 \1; struct \1 {",
    r"long long": "long",
    r"LL\b": "L",
    r"= \{\}": "= {0}",
    r"__shared__": "local",
    r"__popcll": "popcount",
    r"__syncthreads\(\)": "barrier(CLK_LOCAL_MEM_FENCE)",
    r"__shfl_down_sync\(.*?\)": "0",
    r"threadIdx.x": "get_local_id(0)",
    r"blockIdx.x": "get_group_id(0)",
    r"gridDim.x": "get_num_groups(0)",
}


def test_real_cupy_compiles_the_kernels():
    environment = os.environ | {"PYTHONPATH": os.environ["LIEPOOL_REAL_CUPY"]}
    assert subprocess.check_output([sys.executable, "-c", COMPILE], env=environment, text=True).split() == ["True"] * 2


@pytest.fixture(scope="module")
def launches():
    """The module that launches, and a real launch of each kernel and of each mode of `sweep`."""
    sys.path.insert(0, str(HOST_GPU))
    from liepool.simulator.cuda import launch

    found, kernel = {}, launch._kernel

    def recording(name):
        def call(grid, block, arguments):
            arrays = [np.array(getattr(argument, "_data", argument)) for argument in arguments]
            found.setdefault((name, int(arrays[0]) if name == "sweep" else 0), (grid[0], arrays))
            kernel(name)(grid, block, arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launch, "_kernel", recording)
        generators = some_blocks(integrals("BeH2 bent"), 6)
        angles = np.ones(angle_count(generators))
        simulator = assemble(integrals("BeH2 bent"), generators, Execution(device="cuda"), objective=Objective(0.1))
        simulator.evaluate(circuit := simulator.compile(generators), angles)
        simulator.pool_gradients(circuit, angles, generators)
        parcels, zeros = Parcels(np.array([8, 9]), [2, 4], np.array([2])), launch.cupy.zeros
        simulator._backend.copy_lines(zeros(64), 8, parcels, 0, zeros(64), inward=True)
    return launch, found


def complaints(source, launch, name, blocks, arrays, folder):
    for pattern, replacement in TO_OPENCL.items():
        source = re.sub(pattern, replacement, source)
    (folder / "kernels.cl").write_text(source)
    types = {"int32": "int", "int64": "long", "float64": "double"}
    values = [f"<size={a.nbytes} {types[a.dtype.name]}> {' '.join(map(repr, a.ravel().tolist()))}" for a in arrays]
    sizes = [f"{blocks * launch.THREADS} 1 1", f"{launch.THREADS} 1 1"]
    (folder / "launch.sim").write_text("\n".join(["kernels.cl", name, *sizes, *values, ""]))
    command = ["oclgrind-kernel", "--data-races", "--build-options", " ".join(launch.OPTIONS), "launch.sim"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr


def test_oclgrind_finds_no_race_until_a_barrier_is_removed(launches, tmp_path):
    launch, found = launches
    source = launch.SOURCE.read_text()
    assert {name for name, _ in found} == set(re.findall(r"__global__ void (\w+)", source))
    for (name, _), arguments in found.items():
        assert complaints(source, launch, name, *arguments, tmp_path) == ""
    assert "data race" in complaints(
        source.replace("__syncthreads();", "", 1), launch, "sweep", *found["sweep", 0], tmp_path
    )
