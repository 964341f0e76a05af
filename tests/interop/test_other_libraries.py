import numpy as np
import openfermion
import pennylane
import pytest
from openfermion.chem.molecular_data import spinorb_from_spatial
from qiskit.quantum_info import SparsePauliOp
from support import whole_space
from support.commands import call
from support.exports import exported
from support.molecules import molecule

import liepool
from liepool.methods.lookup import builtin_names

LIBRARIES = ["qiskit", "openfermion", "pennylane"]


@pytest.mark.parametrize("method", builtin_names())
@pytest.mark.parametrize(("name", "load"), [("H4 skew", {}), ("H3", {"spin": 1})])
def test_qiskit_reproduces_a_run_from_its_two_exported_files(tmp_path, name, load, method):
    run = liepool.run(molecule(name, **load), method, tmp_path, target_error=1e-4)
    counts = []
    for options in ([], ["--compile"]):
        circuit, energy = exported(tmp_path, *options)
        assert energy == pytest.approx(run.energy, abs=1e-8)
        counts.append((circuit.num_nonlocal_gates(), circuit.depth(lambda gate: len(gate.qubits) > 1)))
    assert counts[1] <= counts[0] == (run.summary["cnots"], run.summary["cnot_depth"])
    assert method != "ni-ducc" or counts[1][0] < counts[0][0] / 2
    assert call("export", tmp_path, "--hamiltonian", tmp_path / "ansatz.csv").returncode == 2


def test_the_qubit_hamiltonian_is_openfermions():
    found = molecule("LiH").integrals
    one_body, two_body = spinorb_from_spatial(found.one_body, found.two_body.transpose(0, 2, 3, 1))
    expected = openfermion.jordan_wigner(openfermion.InteractionOperator(found.constant, one_body, two_body / 2))
    assert (liepool.hamiltonian_to("openfermion", molecule("LiH")) - expected).induced_norm() < 1e-7
    assert liepool.hamiltonian_from(expected, electrons=4).hf_energy == pytest.approx(found.hf_energy, abs=1e-9)


@pytest.mark.parametrize("library", LIBRARIES)
def test_hamiltonians_convert_both_ways(library):
    original = molecule("H3", spin=1)
    operator = liepool.hamiltonian_to(library, original)
    matrix = {
        "qiskit": lambda: operator.to_matrix(),
        "openfermion": lambda: openfermion.get_sparse_operator(operator).toarray(),
        "pennylane": lambda: pennylane.matrix(operator, wire_order=range(6)),
    }[library]()
    # Qiskit and our twin make qubit 0 the lowest bit of an index, and the other two the highest.
    order = np.arange(64) if library == "qiskit" else np.arange(64).reshape([2] * 6).T.ravel()
    assert np.allclose(matrix[np.ix_(order, order)], whole_space.hamiltonian_of(original.integrals).toarray())
    back = liepool.hamiltonian_from(operator, electrons=3, spin=1).integrals
    assert np.allclose(back.two_body, original.integrals.two_body)
    assert np.allclose(back.one_body, original.integrals.one_body)


@pytest.mark.parametrize("library", LIBRARIES)
def test_pools_convert_both_ways(library):
    theirs = {
        "qiskit": SparsePauliOp("IZYX"),
        "openfermion": openfermion.QubitOperator("X0 Y1 Z2"),
        "pennylane": pennylane.X(0) @ pennylane.Y(1) @ pennylane.Z(2),
    }[library]
    assert liepool.pool_from(theirs, qubits=4) == [liepool.PauliString.parse("XYZI")]
    pool = liepool.build_pool(molecule("H4")).strings
    assert liepool.pool_from(liepool.pool_to(library, pool)) == list(pool)


def test_what_is_no_molecular_hamiltonian_is_refused():
    with pytest.raises(liepool.InputError, match="does not fit"):
        liepool.hamiltonian_from(SparsePauliOp(["ZZZI", "IIIX"]), electrons=2)
    with pytest.raises(liepool.InputError, match="not a Pauli operator"):
        liepool.pool_from([np.eye(2)])
