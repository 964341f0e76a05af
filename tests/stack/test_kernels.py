"""kernels.cu in real CuPy's compiler, and in Oclgrind, which looks for races and for accesses out of bounds."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support.commands import HOST_GPU
from support.molecules import ROOT, assemble, integrals, some_blocks

import liepool
from liepool.algebra.block import angle_count
from liepool.pools.blocks import qeb_pool
from liepool.pools.target import Target
from liepool.simulators.base import Flips, Objective
from liepool.simulators.dense.sweep import Parcels
from liepool.simulators.execution import Execution

pytestmark = pytest.mark.skipif("LIEPOOL_REAL_CUPY" not in os.environ, reason="run by `make test-stack`")

COMPILE = """
import cupy.cuda.compiler as compiler
from liepool.simulators.dense.cuda.operators import OPTIONS, SOURCE
for architecture in ("80", "90"):
    compiler._get_arch_for_options_for_nvrtc = lambda arch: (f"-arch=sm_{arch}", "cubin")  # It would ask the driver.
    binary, _ = compiler._compile_using_nvrtc_no_warning(SOURCE.read_text(), OPTIONS, architecture)
    print(binary.count(b".text.add_molecule") > 0)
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
    from liepool.simulators.dense.cuda import operators

    found, kernel = {}, operators._kernel

    def recording(name):
        def call(grid, block, arguments):
            arrays = [np.array(getattr(argument, "_data", argument)) for argument in arguments]
            found.setdefault((name, int(arrays[0]) if name in ("sweep", "turn_move") else 0), (grid[0], arrays))
            kernel(name)(grid, block, arguments)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(operators, "_kernel", recording)
        generators = some_blocks(integrals("BeH2 bent"), 6)
        angles = np.ones(angle_count(generators))
        simulator = assemble(integrals("BeH2 bent"), generators, Execution(device="cuda"), objective=Objective(0.1))
        simulator.evaluate(circuit := simulator.compile(generators), angles)
        simulator.pool_gradients(circuit, angles, generators)
        direct = Execution(device="cuda", hamiltonian="matrix-free")
        flips = Flips((generators[0].string.x,), ((3, 5),))
        simulator.class_sums(circuit, angles, [6], flips)
        excitations = qeb_pool(Target(8, tuple(integrals("H4").symmetries)))[::9]
        counted = assemble(integrals("H4"), excitations, direct, objective=Objective(0.1))
        counted.evaluate(counted.compile(excitations), np.ones(len(excitations)))
        chain = liepool.load_hamiltonian(ROOT / "config" / "heisenberg.txt")
        liepool.Simulator(chain, device="cuda", hamiltonian="matrix-free").energy([])
        parcels, zeros = Parcels(np.array([8, 9]), [2, 4], np.array([2])), operators.cupy.zeros
        simulator._backend.copy_lines(zeros(64), 8, parcels, 0, zeros(64), inward=True)
    return operators, found


def complaints(source, operators, name, blocks, arrays, folder):
    for pattern, replacement in TO_OPENCL.items():
        source = re.sub(pattern, replacement, source)
    (folder / "kernels.cl").write_text(source)
    types = {"int32": "int", "int64": "long", "float64": "double"}
    values = [f"<size={a.nbytes} {types[a.dtype.name]}> {' '.join(map(repr, a.ravel().tolist()))}" for a in arrays]
    sizes = [f"{blocks * operators.THREADS} 1 1", f"{operators.THREADS} 1 1"]
    (folder / "launch.sim").write_text("\n".join(["kernels.cl", name, *sizes, *values, ""]))
    command = ["oclgrind-kernel", "--data-races", "--build-options", " ".join(operators.OPTIONS), "launch.sim"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr


def test_oclgrind_finds_no_race_until_a_barrier_is_removed(launches, tmp_path):
    operators, found = launches
    source = operators.SOURCE.read_text()
    assert {name for name, _ in found} == set(re.findall(r"__global__ void (\w+)", source))
    for (name, _), arguments in found.items():
        assert complaints(source, operators, name, *arguments, tmp_path) == ""
    assert "data race" in complaints(
        source.replace("__syncthreads();", "", 1), operators, "sweep", *found["sweep", 0], tmp_path
    )
