import random

import numpy as np
import pytest
from support.brute_force import anticommute, closure, random_string

from liepool.algebra import congruence, contract, f2, gamma, gamma_rank
from liepool.algebra.tapering import SPAN, local_order


def rows(strings):
    return ["".join(map(str, row)) for row in np.array(gamma(strings))]


def test_contractions_of_the_papers_figure_1():
    strings = ["XIII", "ZXII", "ZZXI", "ZZZX", "IIIZ"]
    assert rows(strings) == ["01110", "10110", "11010", "11101", "00010"]
    once = contract(strings, source=0, onto=3)
    assert str(once[3]) == "YZZX"
    assert rows(once) == ["01110", "10100", "11000", "10001", "00010"]
    twice = contract(once, source=2, onto=1)
    assert str(twice[1]) == "IYXI"
    assert rows(twice) == ["00110", "00100", "11000", "10001", "00010"]
    assert closure([str(string) for string in twice]) == closure(strings)


def test_commuting_strings_do_not_contract():
    with pytest.raises(ValueError, match="commute"):
        contract(["XI", "IX"], 0, 1)


def test_gamma_its_rank_and_the_congruence_agree_with_galois():
    chance = random.Random(0)
    for _ in range(40):
        qubits = chance.choice([1, 2, 3, 5, 70])
        strings = [random_string(chance, qubits) for _ in range(chance.randint(1, 14))]
        matrix, (change, rank) = gamma(strings), congruence(strings)
        assert matrix.tolist() == [[anticommute(a, b) for b in strings] for a in strings]
        assert rank == gamma_rank(strings) == np.linalg.matrix_rank(matrix)
        assert np.linalg.matrix_rank(change) == len(strings)
        canonical = np.pad(np.kron(np.eye(rank // 2), [[0, 1], [1, 0]]), (0, len(strings) - rank))
        assert np.array_equal(np.array(change.T, int) @ np.array(matrix, int) @ np.array(change, int) % 2, canonical)


def test_null_space_is_everything_orthogonal():
    chance = random.Random(1)
    for _ in range(30):
        vectors = [chance.getrandbits(7) for _ in range(chance.randint(0, 8))]
        basis = f2.null_space(vectors, 7)
        expected = [v for v in range(2**7) if not any(f2.parity(v & w) for w in vectors)]
        assert sorted(f2.combine(basis, k) for k in range(2 ** len(basis))) == expected


def test_local_order_is_a_permutation_that_starts_with_a_long_run():
    chance = random.Random(2)
    flips = [f2.mask(chance.sample(range(22), 4)) for _ in range(600)]
    order = local_order(flips)
    assert sorted(order) == list(range(600))
    assert f2.rank(flips[k] for k in order[:40]) <= SPAN < f2.rank(flips[:40])
