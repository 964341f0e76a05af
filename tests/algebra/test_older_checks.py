import random

from support.brute_force import closure, random_string

from liepool.algebra import closure_check, greedy_check, product_group_check


def test_only_the_closure_is_exact_and_the_others_err_towards_yes():
    chance, seen = random.Random(0), set()
    for _ in range(400):
        strings = [random_string(chance, 4, odd_y=True) for _ in range(8)]
        verdicts = tuple(check(strings) for check in (closure_check, product_group_check, greedy_check))
        assert verdicts[0] == (len(closure(strings)) == 120)
        seen.add(verdicts)
    assert seen == {(True, True, True), (False, True, True), (False, False, True), (False, False, False)}


def test_symmetries_shrink_the_target():
    assert closure_check(["XY"], ["ZZ"])
    assert not closure_check(["XY"])
