import itertools
import random

import pytest
from support.brute_force import all_strings, closure, majorana_pair, product, random_string

from liepool.algebra import PauliString, classify, is_bracket_independent, leave_one_out, lie_closure, product_group


def random_set(chance):
    """Uniform sets are nearly always generic, so also draw free fermions, real sets and sets with a centre."""
    qubits, kind = chance.randint(1, 4), chance.randrange(4)
    size = chance.randint(1, 2 * qubits + 2)
    if kind == 0:
        strings = [majorana_pair(*chance.sample(range(2 * qubits), 2), qubits) for _ in range(size)]
        strings = [product(string, chance.choice("IIZ") * qubits) for string in strings]
    else:
        strings = [random_string(chance, qubits, odd_y=kind == 1) for _ in range(size)]
    return [string + chance.choice("IZ") for string in strings] if chance.random() < 0.4 else strings


def test_dimension_and_membership_agree_with_brute_force_on_every_branch():
    chance, branches = random.Random(1), set()
    for _ in range(1200):
        strings = random_set(chance)
        algebra, expected = classify(strings), closure(strings)
        assert algebra.dimension == len(expected), strings
        products = sorted(map(str, product_group(strings)))
        for string in [*chance.sample(products, min(40, len(products))), random_string(chance, len(strings[0]))]:
            assert (string in algebra) == (string in expected), (strings, string)
        # su arises in two ways, told apart by whether its members fill the whole product group.
        for summand in algebra.summands:
            fills = summand.family == "su" and len(products) == summand.copies * summand.degree**2
            branches.add((summand.family, summand.free_fermionic, summand.copies > 1, fills))
    assert {branch[:2] for branch in branches} == {
        ("u", False),
        ("so", True),
        ("so", False),
        ("su", False),
        ("sp", False),
    }
    assert {branch[:2] for branch in branches if branch[2]} == {
        ("so", True),
        ("so", False),
        ("su", False),
        ("sp", False),
    }
    assert {branch[3] for branch in branches if branch[0] == "su"} == {True, False}


def test_every_set_of_up_to_four_strings_on_two_qubits():
    for strings in itertools.chain(*(itertools.combinations(all_strings(2), size) for size in range(1, 5))):
        assert classify(strings).dimension == len(closure(strings)), strings


def test_bracket_independence_and_leave_one_out_agree_with_brute_force():
    chance, seen = random.Random(2), set()
    for _ in range(300):
        strings = random_set(chance)
        without = [closure(strings[:k] + strings[k + 1 :]) for k in range(len(strings))]
        expected = not any(string in others for string, others in zip(strings, without, strict=True))
        assert is_bracket_independent(strings) == expected, strings
        assert leave_one_out(strings) == [len(others) for others in without]
        seen.add((expected, len(product_group(strings)) == 2 ** len(strings)))
    assert (True, False) in seen, "bracket-independent, though linearly dependent"
    assert (False, False) in seen


def test_explicit_closure_agrees_with_brute_force():
    chance = random.Random(3)
    for strings in (random_set(chance) for _ in range(50)):
        assert set(map(str, lie_closure(strings))) == closure(strings)


def test_names():
    assert classify(["XI", "ZI", "IZ"]).name == "so(3) ⊕ u(1)"
    assert classify(["XI", "ZI", "IX", "IZ"]).name == "2 × so(3)"
    assert classify(["XII", "ZII", "IXI", "IZI", "IIX", "IIZ", "ZZI", "IZZ"]).name == "su(8)"
    assert classify([]).name == "0"


def test_hundreds_of_qubits():
    n = 150
    path = [majorana_pair(k, k + 1, n) for k in range(2 * n - 1)]
    assert classify(path).name == f"so({2 * n})"
    assert majorana_pair(3, 280, n) in classify(path)
    quartic = product(majorana_pair(0, 1, n), majorana_pair(2, 3, n))
    assert quartic not in classify(path)
    assert classify([*path, quartic]).dimension == 2 * (4 ** (n - 1) - 1)


@pytest.mark.parametrize("enumeration", [lie_closure, product_group])
def test_enumerations_refuse_large_cases(enumeration):
    chance = random.Random(4)
    with pytest.raises(ValueError, match="above the limit"):
        enumeration([random_string(chance, 30) for _ in range(70)])


def test_malformed_strings_are_refused():
    for strings, cause in ((["XY", "XYZ"], "3 qubits"), (["XA"], "letters"), ("XY", "single text")):
        with pytest.raises(ValueError, match=cause):
            classify(strings)
    with pytest.raises(ValueError, match="qubits"):
        assert PauliString.parse("XXX") in classify(["XY"])
