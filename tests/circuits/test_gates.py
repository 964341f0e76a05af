"""Every shape of block, as a unitary from Qiskit, against the exponential of its definition."""

import itertools
import random

import numpy as np
import pytest
import qiskit.qasm2
import scipy.linalg
from qiskit.quantum_info import Operator
from support import whole_space

from liepool.algebra import PauliString
from liepool.algebra.block import Block
from liepool.algebra.fermions import reordered
from liepool.circuits.costs import Layout, costs
from liepool.circuits.gates import as_counted
from liepool.pools.blocks import families, wider
from liepool.pools.target import Target

SINGLES, DOUBLES = families(Target(6, ()))


def check(block, published=False):
    angles = np.random.default_rng(0).normal(size=len(block.classes))
    circuit = qiskit.qasm2.loads(
        as_counted(6, 0, [block.rotations(angles)], Layout(published=published)).qasm, strict=True
    )
    assert Operator(circuit).equiv(scipy.linalg.expm(whole_space.generator(block, angles)))
    found = costs([block], Layout(published=published))
    assert found == (circuit.count_ops().get("cx", 0), circuit.depth(lambda gate: gate.name == "cx"))
    return found


@pytest.mark.parametrize("shape", range(len(DOUBLES.shapes)))
def test_blocks_on_four_qubits(shape):
    flip = DOUBLES.flips.index(0b101101)
    bare, chained = (check(DOUBLES.block(flip, chain, shape)) for chain in (0, 3))
    assert bare in {1: [(6, 4)], 2: [(8, 6), (9, 7)], 3: [(12, 8)]}[len(DOUBLES.shapes[shape].masks)]
    assert chained.cnots == bare.cnots + 4


def test_there_are_39_shapes_and_a_published_double_takes_13():
    assert len({DOUBLES.block(0, 0, shape) for shape in range(len(DOUBLES.shapes))}) == 39
    assert check(DOUBLES.block(0, 0, 38), published=True) == (13, 11)
    assert [check(block).cnots for block in wider(DOUBLES.block(0, 0, 0))].count(8) == 2


@pytest.mark.parametrize("chain", range(8))
def test_blocks_on_two_qubits(chain):
    block = SINGLES.block(SINGLES.flips.index(0b010010), chain, 0)
    assert check(block).cnots == 2 * (block.string.weight - 1)


@pytest.mark.parametrize("letters", ["YIIIII", "ZIYIIZ", "XYYYZX", "IXZZYI"])
def test_plain_rotations(letters):
    string = PauliString.parse(letters)
    assert check(Block(string)) == (2 * (string.weight - 1), 2 * (string.weight - 1).bit_length())


def test_reordering_spin_orbitals_keeps_each_annihilator():
    """a_q is Z…Z (X + iY) / 2 in either order, and these generate all operators."""
    chance = random.Random(0)
    places = chance.sample(range(5), 5)
    # Where a determinant goes: each pair of electrons that changes order brings a minus sign.
    moved = np.zeros((32, 32))
    for state in range(32):
        filled = [places[q] for q in range(5) if state >> q & 1]
        moved[sum(1 << p for p in filled), state] = (-1) ** sum(a > b for a, b in itertools.combinations(filled, 2))
    for q in range(5):
        assert np.allclose(
            moved @ whole_space.annihilator(q, 5) @ moved.T, whole_space.annihilator(places[q], 5).toarray()
        )
    for _ in range(40):
        string = PauliString.parse("".join(chance.choices("IXYZ", k=5)))
        image, sign = reordered(string, places)
        assert np.allclose(moved @ whole_space.pauli(string) @ moved.T, sign * whole_space.pauli(image).toarray())
