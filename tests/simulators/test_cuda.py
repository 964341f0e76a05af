"""No GPU runs here. The kernels are compiled for real ones, and their source is run on the CPU."""

import ctypes
import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from support.commands import HOST_GPU, call, spawn, summary
from support.molecules import assemble, integrals, molecule, some_blocks

import liepool
from liepool.algebra.block import Block, angle_count
from liepool.pools.blocks import families, qeb_pool
from liepool.pools.target import Target
from liepool.simulators.base import Flips, Objective
from liepool.simulators.dense.cpu import csr
from liepool.simulators.dense.sector import CountSpace
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import free_memory, select_gpu


@pytest.fixture
def backend(monkeypatch):
    monkeypatch.syspath_prepend(HOST_GPU)
    from liepool.simulators.dense.cuda import operators

    sys.modules["cupy"] = operators.cupy
    yield operators
    sys.modules.pop("cupy")


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_every_kernel_compiles_with_the_compiler_that_cupy_uses(backend, architecture):
    (package,) = importlib.util.find_spec("nvidia.cuda_nvrtc").submodule_search_locations
    ctypes.CDLL(next(Path(package).glob("lib/libnvrtc-builtins.so.*")), ctypes.RTLD_GLOBAL)
    nvrtc, program, size = ctypes.CDLL(Path(package, "lib/libnvrtc.so.12")), ctypes.c_void_p(), ctypes.c_size_t()
    assert (
        nvrtc.nvrtcCreateProgram(ctypes.byref(program), backend.SOURCE.read_bytes(), b"kernels.cu", 0, None, None) == 0
    )
    options = [option.encode() for option in (*backend.OPTIONS, f"--gpu-architecture={architecture}")]
    status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))

    def fetch(part):
        nvrtc[f"nvrtcGet{part}Size"](program, ctypes.byref(size))
        content = ctypes.create_string_buffer(size.value)
        nvrtc[f"nvrtcGet{part}"](program, content)
        return content.raw

    assert (status, fetch("ProgramLog")) == (0, b"\0")
    assert all(
        f".text.{name}".encode() in fetch("CUBIN")
        for name in re.findall(r"__global__ void (\w+)", backend.SOURCE.read_text())
    )


@pytest.mark.parametrize(("name", "options"), [("H2", {}), ("H4", {"charge": 2}), ("LiH", {}), ("H8", {})])
def test_the_kernels_agree_with_the_cpu_simulator(backend, name, options, monkeypatch):
    monkeypatch.setattr(csr, "MAX_BLOCK_ENTRIES", 5_000)
    monkeypatch.setattr("liepool.simulators.dense.cuda.sweeps.MAX_BLOCKS", 3)  # So that a block takes several cosets.
    found = integrals(name, **options)
    generators = [Block(string) for string in liepool.build_pool(molecule(name, **options)).strings[:40]]
    generators += qeb_pool(Target(found.qubits, tuple(found.symmetries)))[::-60][:6] + some_blocks(found, 8)
    angles, results = np.random.default_rng(0).normal(size=angle_count(generators)), []
    for execution in (Execution(), *(Execution(device="cuda", hamiltonian=kind) for kind in ("csr", "matrix-free"))):
        simulator = assemble(found, generators, execution, objective=Objective(spin_weight=0.1))
        circuit = simulator.compile(generators)
        measured = [*simulator.evaluate(circuit, angles), simulator.observe(circuit, angles)[:3]]
        results.append(np.hstack([*measured, simulator.pool_gradients(circuit, angles, generators)]))
    assert results[1] == pytest.approx(results[0], abs=1e-11)
    assert results[2] == pytest.approx(results[0], abs=1e-11)

    backend.cupy.launches.clear()
    circuit.plan.forward(angles, backend.cupy.zeros(simulator.sector.size))
    assert 0 < len(backend.cupy.launches) <= 1 + len(generators) / 8


def test_block_adapt_gives_the_cpus_circuit(backend, tmp_path):
    cpu, gpu = (
        liepool.run(molecule("H4"), "block-adapt", tmp_path / device, device=device, max_parameters=8)
        for device in ("cpu", "cuda")
    )
    assert (gpu.energy, gpu.summary["cnots"]) == (pytest.approx(cpu.energy, abs=1e-8), cpu.summary["cnots"])


@pytest.mark.parametrize(
    ("name", "options"), [("H2", {}), ("H3", {"spin": 1}), ("OH", {"spin": 1}), ("N2", {"frozen_core": 2})]
)
def test_excitations_keep_to_their_electron_counts_on_the_device(backend, name, options, monkeypatch):
    monkeypatch.setattr("liepool.simulators.dense.cuda.sweeps.MAX_BLOCKS", 3)
    found = integrals(name, **options)
    pool = qeb_pool(Target(found.qubits, tuple(found.symmetries)))
    generators = pool[:: 1 + len(pool) // 25] + pool[-3:]
    angles, results = np.random.default_rng(0).normal(size=len(generators)), []
    for execution in (Execution(hamiltonian="csr"), Execution(device="cuda", hamiltonian="matrix-free")):
        simulator = assemble(found, generators, execution, objective=Objective(0.1, rotates_orbitals=True))
        circuit, own = simulator.compile(generators), np.append(np.full(len(simulator.orbital_pairs), 0.1), angles)
        measured = [*simulator.evaluate(circuit, own), simulator.observe(circuit, own)[:3]]
        weights = np.sort(simulator.likeliest(circuit, own, 5)[1])
        results.append(np.hstack([*measured, simulator.pool_gradients(circuit, own, generators), weights]))
    assert isinstance(simulator.space, CountSpace)
    assert results[1] == pytest.approx(results[0], abs=1e-10)


def test_a_product_looks_at_little_more_than_the_entries_of_the_matrix(backend):
    matrix = assemble(
        integrals("H8"), [Block(liepool.build_pool(molecule("H8")).strings[0])], Execution(hamiltonian="csr")
    )
    entries = sum(len(block.values) for block in matrix._hamiltonian.rows.blocks)
    before = backend.module().visits
    liepool.Simulator(
        molecule("H8"), liepool.build_pool(molecule("H8")).strings[:1], device="cuda", hamiltonian="matrix-free"
    ).energy([0.1])
    assert entries <= backend.module().visits - before < 1.5 * entries


def test_block_adapts_sums_leave_the_state_on_the_device(backend, monkeypatch):
    monkeypatch.setattr("liepool.simulators.dense.leading._LARGEST", 50)
    found, results = integrals("H8"), []
    generators, family = some_blocks(found, 12), families(Target(found.qubits, tuple(found.symmetries)))[1]
    flips = Flips(
        tuple(family.flips[::40]), tuple((*a, *b) for a, b in zip(family.patterns, family.chains, strict=True))[::40]
    )
    angles = np.random.default_rng(0).normal(size=angle_count(generators))
    backend.cupy.to_host.clear()
    for device in ("cpu", "cuda"):
        simulator = assemble(found, generators, Execution(device=device))
        results.append(simulator.class_sums(simulator.compile(generators), angles, [12, 7], flips))
    assert results[1] == pytest.approx(results[0], abs=1e-10)
    assert abs(results[0]).max(axis=(1, 2)).min() > 1e-3
    assert results[1].nbytes < sum(backend.cupy.to_host) < results[1].nbytes + 8 * simulator.sector.size / 20


@pytest.mark.parametrize("method", ["qeb-adapt", "block-adapt"])
def test_three_gpus_without_a_matrix_reach_the_cpu_result(method, xyz, tmp_path):
    options = [
        "--max-parameters=2",
        "--inner-iterations=1",
        "--device=cuda",
        "--hamiltonian=matrix-free",
        "--no-optimise-orbitals",
    ]
    done = spawn(
        "run", xyz("H8"), "--method", method, *options, "--out", tmp_path, ranks=3, env={"PYTHONPATH": HOST_GPU}
    )
    assert done.returncode == 0, done.stderr
    assert "too small to share" not in done.stderr
    expected = liepool.run(molecule("H8"), method, max_parameters=2, inner_iterations=1, optimise_orbitals=False)
    assert summary(tmp_path)["energy"] == pytest.approx(expected.energy, abs=1e-9)


def test_gpus_that_hand_their_memory_straight_to_mpi_reach_the_cpu_result(xyz, tmp_path):
    environment = {"PYTHONPATH": HOST_GPU, "HOST_GPU_CUDA_AWARE_MPI": "1"}
    options = ["--method=mb-adapt", "--max-parameters=10", "--inner-iterations=1", "--device=cuda", "--cuda-aware-mpi"]
    done = spawn("run", xyz("H8"), *options, "--out", tmp_path / "gpu", ranks=2, env=environment)
    assert done.returncode == 0, done.stderr
    assert "too small to share" not in done.stderr
    expected = liepool.run(molecule("H8"), "mb-adapt", max_parameters=10, inner_iterations=1)
    assert summary(tmp_path / "gpu")["energy"] == pytest.approx(expected.energy, abs=1e-10)


def test_an_excited_state_on_a_gpu_is_the_cpus(xyz, tmp_path):
    options = ["--method=mb-adapt", "--root=1", "--max-parameters=10", "--inner-iterations=2", "--device=cuda"]
    done = spawn("run", xyz("H4"), *options, "--out", tmp_path / "gpu", env={"PYTHONPATH": HOST_GPU})
    assert done.returncode == 0, done.stderr
    expected = liepool.run(molecule("H4"), "mb-adapt", root=1, max_parameters=10, inner_iterations=2).summary
    for key in ("energy", "overlap"):
        assert summary(tmp_path / "gpu")[key] == pytest.approx(expected[key], abs=1e-7)


def test_no_gpu_is_an_error_and_never_the_cpu(xyz, tmp_path):
    environment = {"PYTHONPATH": HOST_GPU, "HOST_GPU_COUNT": 0}
    done = spawn("run", xyz("H2"), "--method=ni-ducc", "--device=cuda", "--out", tmp_path / "out", env=environment)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "no usable GPU" in done.stderr
    assert not (tmp_path / "out").exists()


def test_ranks_that_see_the_same_gpu_are_refused(xyz, tmp_path):
    environment = {"PYTHONPATH": HOST_GPU, "HOST_GPU_COUNT": 1}
    done = spawn("run", xyz("H2"), "--method=ni-ducc", "--device=cuda", "--out", tmp_path, ranks=2, env=environment)
    assert (done.returncode, done.stderr.count("2 ranks have the one at 0000:00:00.0")) == (2, 1)


def test_a_missing_cuda_toolkit_is_one_message_before_the_scf(backend, xyz, tmp_path, monkeypatch):
    monkeypatch.setenv("HOST_GPU_LACKS_NVRTC", "1")
    with monkeypatch.context() as patch:
        patch.setattr("liepool.chemistry.scf._solutions", lambda mole: pytest.fail("the SCF has started"))
        done = call("run", xyz("H2"), "--method=ni-ducc", "--device=cuda", "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "needs NVRTC" in done.stderr and "libnvrtc.so.12" in done.stderr
    done = call("doctor", "--device=cuda")
    assert done.returncode == 1
    assert "FAILED  GPU: --device cuda needs NVRTC" in done.stdout


def test_memory_in_cupys_pool_counts_as_free(backend, monkeypatch):
    monkeypatch.setenv("HOST_GPU_POOLED_BYTES", "123")
    assert free_memory(select_gpu(0)) == 8 * 10**9 + 123


def test_the_doctor_passes_a_sound_node_and_fails_one_without_its_gpu():
    done = spawn("doctor", "--device=cuda", ranks=2, env={"PYTHONPATH": HOST_GPU})
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ok      GPU, 2 ranks" in done.stdout
    timed = {line.split()[0] for line in done.stdout.splitlines() if line.endswith("%")}
    assert timed == {"sweep", "turn_move", "add_molecule", "add_spin", "add_paulis", "csr_product", "class_sums"}
    done = spawn("doctor", "--device=cuda", env={"PYTHONPATH": HOST_GPU, "HOST_GPU_COUNT": 0})
    assert done.returncode == 1
    assert "FAILED  GPU" in done.stdout
