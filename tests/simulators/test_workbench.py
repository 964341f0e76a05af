import gc

import numpy as np
import pytest
import scipy.linalg
from openfermion import FermionOperator, get_sparse_operator, hermitian_conjugated
from support import whole_space
from support.molecules import integrals, molecule

import liepool
from liepool.simulators import workbench


def dense_state(found, strings, angles):
    rows = [(liepool.PauliString.parse(str(string)), angle) for string, angle in zip(strings, angles, strict=True)]
    return whole_space.rotate(whole_space.determinant(found.qubits, found.alpha, found.beta), rows)


@pytest.mark.parametrize("options", [{}, {"charge": 2}])
def test_any_strings_give_the_dense_state_energy_and_gradients(options):
    loaded, strings = molecule("H4", **options), ["YXXXIIII", "IIYZXIII", "YIIIIIII", "XYIIXXII", "IIXXYXIZ"]
    hamiltonian, angles = whole_space.hamiltonian_of(loaded.integrals), np.array([0.3, -0.2, 0.5, 0.1, 0.7])
    liepool.Simulator(loaded, strings[:1])  # Its smaller sector must not be the next one's.
    simulator = liepool.Simulator(loaded, [*strings[:3], strings[3:]])

    def slope(strings, angles, k):
        step = 1e-5 * np.eye(len(angles))[k]
        up, down = (dense_state(loaded.integrals, strings, angles + sign * step) for sign in (1, -1))
        return (whole_space.expectation(hamiltonian, up) - whole_space.expectation(hamiltonian, down)) / 2e-5

    state, (energy, gradient) = dense_state(loaded.integrals, strings, angles), simulator.energy_and_gradient(angles)
    assert np.allclose(simulator.state(angles), state, atol=1e-12)
    assert energy == simulator.energy(angles) == pytest.approx(whole_space.expectation(hamiltonian, state), abs=1e-11)
    assert gradient == pytest.approx([slope(strings, angles, k) for k in range(5)], abs=1e-8)
    assert simulator.electrons_and_spin(angles) == pytest.approx(whole_space.electrons_and_spin(state))
    pool = ["XXIIIIXY", "IYIIIIII", "YZXIIIII"]
    expected = [slope([*strings, string], np.append(angles, 0), 5) for string in pool]
    assert simulator.pool_gradients(angles, pool) == pytest.approx(expected, abs=1e-8)
    assert liepool.Simulator(loaded, strings, penalised=True).energy(angles) > energy + 1e-3 or not options


def test_excitations_are_openfermions_and_take_any_pool():
    loaded, moves = molecule("H4 skew"), [((0, 3), (6, 5)), ((1,), (7,)), ((0, 2), (4, 6))]
    simulator = liepool.Simulator(loaded, [liepool.excitation(8, *move) for move in moves], hamiltonian="matrix-free")
    order = [int(f"{index:08b}"[::-1], 2) for index in range(256)]  # OpenFermion's qubit 0 is the highest bit.
    state, angles = whole_space.determinant(8, 2, 2), [0.4, -0.3, 0.2]
    for (emptied, filled), angle in zip(moves, angles, strict=True):
        term = FermionOperator([*((q, 1) for q in filled), *((q, 0) for q in reversed(emptied))])
        matrix = get_sparse_operator(term - hermitian_conjugated(term), 8).toarray().real[np.ix_(order, order)]
        state = scipy.linalg.expm(angle * matrix) @ state
    assert np.allclose(simulator.state(angles), state, atol=1e-12)
    longer = liepool.Simulator(loaded, [*(liepool.excitation(8, *move) for move in moves), "XXIIIIXY"])
    assert simulator.pool_gradients(angles, ["XXIIIIXY"]) == pytest.approx(
        longer.energy_and_gradient([*angles, 0])[1][3:]
    )


def test_an_empty_circuit_is_hartree_fock_and_its_hamiltonian_goes_with_the_molecule():
    loaded, before = liepool.load_molecule(integrals("H2").rotated(np.eye(2))), len(workbench._shared)
    assert liepool.Simulator(loaded).energy([]) == pytest.approx(loaded.hf_energy)
    del loaded
    gc.collect()
    assert len(workbench._shared) <= before


@pytest.mark.parametrize(
    ("strings", "angles", "cause"),
    [
        (["XXXX"], [0], "generator 1: XXXX has an even number of Y"),
        (["XXXY", "XY"], [0, 0], "generator 2: has 2 qubits"),
        ("XXXY", [0], "not one text"),
        ([3], [0], "is a int"),
        ([liepool.Block(liepool.PauliString.parse("XXXY"), (1,), (0,))], [0], "even number of the flipped"),
        (["XXXY"], [0, 1], "should be 1 finite real numbers"),
        (["XXXY"], [np.nan], "should be 1 finite real numbers"),
    ],
)
def test_bad_input_is_named(strings, angles, cause):
    with pytest.raises(liepool.InputError, match=cause):
        liepool.Simulator(molecule("H2"), strings).energy(angles)
