"""The Python API under threads, in other processes, and with the arguments that people really pass."""

import copy
import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pyscf import gto
from qiskit.quantum_info import SparsePauliOp
from support.molecules import molecule

import liepool

H2 = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)
WORKERS = """
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pyscf import gto, scf
import liepool

def solve(molecule):
    return liepool.run(molecule, "mb-adapt", target_error=1e-6)

if __name__ == "__main__":
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)).run()  # OpenMP now has threads.
    field.get_hcore = lambda *_, bare=field.get_hcore(): bare
    h2 = liepool.load_molecule(field)
    for method in ("fork", "spawn"):
        with ProcessPoolExecutor(1, get_context(method)) as workers:
            run = workers.submit(solve, h2).result()
            energy = workers.submit(liepool.Simulator(h2, ["XXXY"]).energy, [0.1]).result()
        print(f"{run.trace.energy.iloc[-1]:.5f} {energy:.6f} {len(run.ansatz)}")
"""


def test_simulators_of_one_molecule_give_threads_what_they_give_one():
    strings = liepool.build_pool(molecule("LiH")).strings
    simulators = [liepool.Simulator(molecule("LiH"), order) for order in (strings, strings[::-1])]
    points = np.random.default_rng(0).normal(0, 0.1, (400, len(strings)))

    def measure(k):
        simulator = simulators[k % 2]
        return np.hstack([*simulator.energy_and_gradient(points[k]), simulator.pool_gradients(points[k], strings)])

    with ThreadPoolExecutor(4) as threads:
        assert np.array_equal(list(threads.map(measure, range(400))), [*map(measure, range(400))])


def test_runs_in_threads_are_those_of_one():
    def energy(method):
        return liepool.run(molecule("H4"), method, target_error=1e-3).energy

    methods = ["mb-adapt", "ni-ducc", "qeb-adapt", "block-adapt"]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(energy, methods)) == [*map(energy, methods)]


def test_molecules_runs_and_simulators_travel_between_processes(tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    output = subprocess.check_output([sys.executable, tmp_path / "workers.py"], text=True, timeout=300)
    assert output.splitlines() == ["-1.13728 -1.137019 1"] * 2


def test_a_copy_of_a_temporary_run_outlives_it():
    run = liepool.run(H2, "mb-adapt")
    other, folder = copy.deepcopy(run), run.folder
    del run
    gc.collect()
    assert not folder.exists()
    assert other.trace["energy"].iloc[-1] == other.energy


@pytest.mark.parametrize(
    "blur",
    [
        *(lambda whole, digits=digits: SparsePauliOp(whole.paulis, whole.coeffs.round(digits)) for digits in (7, 6, 4)),
        lambda whole: SparsePauliOp(whole.paulis, whole.coeffs.astype(np.complex64)),
        lambda whole: whole.chop(1e-4),
        lambda whole: whole.chop(1e-3),
    ],
)
def test_a_rounded_operator_is_taken_but_not_in_another_order(blur):
    rounded = blur(liepool.hamiltonian_to("qiskit", molecule("LiH")))
    assert liepool.hamiltonian_from(rounded, 4).hf_energy == pytest.approx(molecule("LiH").hf_energy, abs=2e-3)
    for layout in ([q // 2 + 6 * (q % 2) for q in range(12)], [0, 1, 4, 3, 2, *range(5, 12)]):
        with pytest.raises(liepool.InputError, match="does not fit"):
            liepool.hamiltonian_from(rounded.apply_layout(layout), 4)


def test_a_small_field_on_one_spin_is_no_rounding():
    field = SparsePauliOp.from_sparse_list([("Z", [4], 1e-4)], 12)
    with pytest.raises(liepool.InputError, match="does not fit"):
        liepool.hamiltonian_from((liepool.hamiltonian_to("qiskit", molecule("LiH")) + field).simplify(), 4)


def test_natural_forms_of_arguments_are_taken(tmp_path):
    h4, pool = molecule("H4"), liepool.build_pool(molecule("H4"))
    operator = liepool.hamiltonian_to("qiskit", h4)
    assert liepool.hamiltonian_from(operator, (2, 2)).hf_energy == pytest.approx(-1.829137, abs=1e-6)
    assert liepool.hamiltonian_from(operator, np.array([3, 1])).description["spin"] == 2
    assert liepool.pool_from(iter(liepool.pool_to("qiskit", pool))) == list(pool.strings)
    assert liepool.algebra.classify(pool).dimension == pool.certificate.dimension
    assert liepool.verify(["XXXY"], H2).complete
    assert len(liepool.hamiltonian_to("qiskit", H2)) == 15
    assert liepool.excitation(np.int64(4), 0, np.int64(2)) == liepool.excitation(4, [0], [2])
    assert len(liepool.build_core(np.int64(70))) == 140
    run = liepool.run(h4, "mb-adapt", tmp_path, batch=np.int64(3), prune=np.True_, target_error=np.float32(1e-2))
    assert liepool.to_qasm(tmp_path) == liepool.to_qasm(run)
    assert len(run.plot(against="cnots").axes) == 1


@pytest.mark.parametrize(
    ("attempt", "advice"),
    [
        (lambda: liepool.run(H2, "mb-adapt", pool=[7]), "Pauli string such as"),
        (lambda: liepool.run(H2, "mb-adapt", pool=[SparsePauliOp("XXXY")]), "pool_from"),
        (lambda: liepool.run(H2, "mb-adapt", 7), "out: should be a path"),
        (lambda: liepool.verify(None), "a list of Pauli strings"),
        (lambda: liepool.Simulator(H2, liepool.excitation(4, 0, 2)), "a list of generators"),
        (lambda: liepool.hamiltonian_from(SparsePauliOp("ZZ"), 1.5), "a whole number"),
        (lambda: liepool.load_run(None), "should be a path"),
    ],
)
def test_other_forms_are_told_what_to_give(attempt, advice):
    with pytest.raises(liepool.InputError, match=advice):
        attempt()
