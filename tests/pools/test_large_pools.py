"""Many strings are thinned out before they are classified, and that must change no answer."""

import random

import pytest
from support.commands import call
from support.molecules import CASES, molecule

import liepool
from liepool import algebra
from liepool.algebra import PauliString, classification, f2
from liepool.algebra.anticommutation import components, connected_parts, gamma_rows


def random_pool(chance, qubits, size, weight):
    def string():
        letters = dict.fromkeys(range(qubits), "I") | {
            q: chance.choice("XYZZ") for q in chance.sample(range(qubits), weight)
        }
        return PauliString.parse("".join(letters.values()))

    return list(dict.fromkeys(string() for _ in range(size)))


@pytest.mark.parametrize("seed", range(60))
def test_thinning_keeps_the_algebra_that_brute_force_finds(seed, monkeypatch):
    chance = random.Random(seed)
    few = random_pool(chance, 5, chance.randint(3, 9), chance.randint(1, 3))
    closure = sorted(algebra.lie_closure(few), key=str)
    strings = list(dict.fromkeys(chance.sample(closure, min(len(closure), 30)) + few))
    by_all_pairs = [[strings[i] for i in f2.set_bits(part)] for part in components(gamma_rows(strings))]
    assert connected_parts(strings) == by_all_pairs
    expected = algebra.classify(strings).name, algebra.is_bracket_independent(strings)
    monkeypatch.setattr(classification, "_FEW", -100)
    assert set(algebra.lie_closure(classification.generating_subset(strings))) == set(closure)
    assert (algebra.classify(strings).name, algebra.is_bracket_independent(strings)) == expected


@pytest.mark.parametrize("letters", ["XY", "Z"])
def test_no_matrix_grows_with_the_square_of_the_strings(letters, monkeypatch):
    chance, strings = random.Random(0), set()
    while len(strings) < 5000:
        chosen = {q: chance.choice(letters) for spin in (0, 1) for q in chance.sample(range(spin, 40, 2), 2)}
        if letters == "Z" or list(chosen.values()).count("Y") % 2:
            strings.add("".join(chosen.get(q, "I") for q in range(40)))
    sizes, inner_products = [], f2.inner_products
    monkeypatch.setattr(
        f2, "inner_products", lambda a, b, width: sizes.append(len(a) * len(b)) or inner_products(a, b, width)
    )
    verdict = liepool.verify(sorted(strings))
    assert verdict.algebra == ("5000 × u(1)" if letters == "Z" else f"4 × so({2**38})")
    assert max(sizes) <= 5000 * 80


def test_a_pool_that_keeps_more_symmetries_is_told_the_flag(tmp_path):
    liepool.build_pool(molecule("H4")).write(tmp_path)
    done = call("verify", tmp_path / "pool.txt")
    assert (done.returncode, "--symmetries pool" in done.stdout) == (1, True)
    assert call("verify", tmp_path / "pool.txt", "--symmetries", "pool").returncode == 0
    assert "--symmetries" not in liepool.verify(liepool.build_pool(molecule("H4")).core[1:]).reason


def test_what_openfermion_prints_is_read():
    assert [str(string) for string in liepool.read_pool(CASES / "openfermion_printed.txt")] == ["XY", "YX"]
