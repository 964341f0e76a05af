import random
import re

import numpy as np
import pytest
from support import whole_space
from support.brute_force import anticommute, closure, majorana_pair, random_string
from support.commands import call
from support.molecules import PUBLIC_DATA, ROOT, molecule, needs_public_data

import liepool


def sector_states(qubits, symmetries):
    signs = [whole_space.pauli(symmetry).diagonal().real for symmetry in symmetries]
    return np.flatnonzero(np.all([np.ones(2**qubits), *(sign > 0 for sign in signs)], axis=0))


def by_brute_force(strings, symmetries):
    """Whether the closure, cut down to the sector, spans all antisymmetric matrices; and all tangents at a state."""
    kept = sector_states(len(strings[0]), symmetries)
    index, state = np.arange(2 ** len(strings[0])), np.random.default_rng(0).normal(size=len(kept))
    position = np.zeros_like(index)
    position[kept] = np.arange(len(kept))
    distinct, tangents = set(), []
    for string in closure(strings):
        x, z = (sum(1 << q for q, letter in enumerate(string) if letter in which) for which in ("XY", "ZY"))
        signs = (-1) ** np.bitwise_count(kept & z).astype(int)
        distinct.add((x, *(signs * signs[0])))
        tangents.append(signs * state[position[kept ^ x]])
    return len(distinct) == len(kept) * (len(kept) - 1) // 2, np.linalg.matrix_rank(tangents) == len(kept) - 1


def admitted_strings(chance, qubits, symmetries, size):
    strings = []
    while len(strings) < size:
        string = random_string(chance, qubits, odd_y=True)
        strings += [string] * (not any(anticommute(string, symmetry) for symmetry in symmetries))
    return strings


def test_verdicts_agree_with_brute_force():
    chance, seen = random.Random(0), set()
    for _ in range(250):
        qubits, symmetries = chance.choice(
            [(2, []), (3, []), (4, []), (5, []), (5, []), (4, ["ZIZI", "IZIZ"]), (6, ["ZZIIZI"])]
        )
        m = qubits - len(symmetries)
        strings = admitted_strings(chance, qubits, symmetries, chance.randint(2 * m - 2, 2 * m + 1))
        found = liepool.verify(strings, symmetries)
        assert (found.complete, found.reaches_all_states) == by_brute_force(strings, symmetries), strings
        seen.add((m >= 5, found.complete, found.reaches_all_states))
    assert len(seen) == 6


def reaches_by_brute_force(strings, symmetries):
    """Whether the closure's tangents at a real state of the sector, in the whole complex space, span the sphere's."""
    index = np.arange(2 ** len(strings[0]))
    kept = sector_states(len(strings[0]), symmetries)
    state = np.zeros(len(index))
    state[kept] = np.random.default_rng(0).normal(size=len(kept))
    tangents = []
    for string in closure(strings):
        x, z = (sum(1 << q for q, letter in enumerate(string) if letter in which) for which in ("XY", "ZY"))
        tangent = 1j ** (1 + string.count("Y")) * (-1.0) ** np.bitwise_count(index & z) * state
        tangents.append([*tangent[index ^ x].real, *tangent[index ^ x].imag])
    sector = np.eye(2 * len(index))[kept]
    return np.linalg.matrix_rank([*tangents, *sector]) == np.linalg.matrix_rank(tangents) + 1


def test_reach_agrees_with_brute_force_where_strings_leave_the_sector():
    chance, seen = random.Random(0), set()
    sectors = [["ZI"], ["ZZI"], ["ZZI", "IZZ"], ["ZIZI", "IZIZ"], ["ZZZZ"], ["ZZII", "IZZI", "IIZZ"], ["ZZIIZ"]]
    for _ in range(400):
        symmetries = chance.choice(sectors)
        qubits = len(symmetries[0])
        inside = admitted_strings(chance, qubits, symmetries, chance.randint(0, 2 * (qubits - len(symmetries))))
        strings = inside + [random_string(chance, qubits, chance.random() < 0.7) for _ in range(chance.randint(1, 5))]
        found = liepool.verify(strings, symmetries)
        assert found.reaches_all_states == reaches_by_brute_force(strings, symmetries), (strings, symmetries)
        seen.add((found.reaches_all_states, "may stall" in found.reason))
    assert seen == {(False, False), (True, False), (True, True)}


def test_a_large_sector_can_be_reached_only_through_strings_that_leave_it():
    core = liepool.build_core(40)
    found = liepool.verify(core, "spin")
    assert found.reaches_all_states and not found.complete
    assert "the rest do not reach them all" in found.reason
    assert not liepool.verify(core[:-3], "spin").reaches_all_states


def test_a_pool_that_breaks_the_point_group_still_reaches_all_states(xyz):
    done = call("verify", ROOT / "tests" / "cases" / "own-pool.txt", "--molecule", xyz("H4"))
    assert "reaches all states   yes" in done.stdout
    assert "48 strings also leave the sector\n" in done.stdout
    assert done.returncode == 1


@pytest.mark.parametrize(("m", "complete", "reaching"), [(1, 1, 1), (2, 4, 2), (3, 7, 4), (4, 8, 6), (5, 10, 8)])
def test_cores_have_the_least_size(m, complete, reaching):
    chance = random.Random(m)
    for symmetries in ([], ["ZZ" + "I" * (m - 1)]):
        qubits = m + len(symmetries)
        for seed in range(6):
            starters = admitted_strings(chance, qubits, symmetries, 2 * seed)
            core = liepool.build_core(qubits, symmetries, starters, seed=seed)
            assert len(core) == complete
            assert liepool.verify(core, symmetries).minimal
            assert by_brute_force(list(map(str, core)), symmetries)[0]
            core = liepool.build_core(qubits, symmetries, starters, "reaches_all_states", seed)
            assert len(core) == reaching
            assert by_brute_force(list(map(str, core)), symmetries)[1]


def test_no_six_strings_are_complete_on_three_qubits():
    chance = random.Random(0)
    assert max(len(closure(admitted_strings(chance, 3, [], 6))) for _ in range(500)) == 21


@pytest.mark.parametrize("notion", ["complete", "reaches_all_states"])
def test_a_large_core_keeps_its_starters(notion):
    starters = admitted_strings(random.Random(1), 80, [], 20)
    core = liepool.build_core(80, starters=starters, notion=notion)
    assert set(starters) <= set(map(str, core))
    assert len(core) == (160 if notion == "complete" else 158)
    assert getattr(liepool.verify(core, "none"), notion)


def test_a_core_escapes_free_fermionic_starters():
    pairs = (majorana_pair(a, b, 6) for a in range(12) for b in range(a))
    core = liepool.build_core(6, starters=[string for string in pairs if string.count("Y") % 2])
    assert liepool.verify(core, "none").minimal


def test_starters_outside_the_target_are_refused():
    with pytest.raises(liepool.InputError, match="starter YIII"):
        liepool.build_core(4, ["ZZII"], ["YIII"])


@pytest.mark.parametrize(
    ("strings", "symmetries", "reason"),
    [
        (["YIXI", "XXXX"], "spin", r"string 2 \(XXXX\) has an even number of Y"),
        (["YIXI", "IYII"], "spin", r"string 2 \(IYII\) breaks the beta spin parity"),
        (["YIXI", "XIYI"], "spin", "no product of the strings flips exactly qubits 1, 3"),
        (["YII", "ZYI", "ZZY"], "none", "span 3 of 6"),
        (["YII", "IYI", "IIY"], "none", "falls apart into 3"),
        (["YII", "ZYI", "IZY"], "none", "free-fermionic"),
    ],
)
def test_a_no_says_why(strings, symmetries, reason):
    found = liepool.verify(strings, symmetries)
    assert not found.complete
    assert re.search(reason, found.reason)


def test_a_broken_point_group_is_named():
    assert "breaks the spatial symmetry IIZZ" in liepool.verify(["YIXI"], molecule("H2")).reason


def test_repair_adds_what_the_rank_demands_and_little_more():
    chance, symmetries = random.Random(5), ["ZIZIZIZI", "IZIZIZIZ"]
    for size in range(1, 14):
        strings = admitted_strings(chance, 8, symmetries, size)
        mended = list(map(str, liepool.repair([*strings, "XIIIIIII"])))
        assert mended[:size] == strings
        assert liepool.verify(mended).complete
        assert len(mended) <= max(12, size) + 2
    assert liepool.repair(mended) == [liepool.PauliString.parse(string) for string in mended]


@needs_public_data
@pytest.mark.parametrize(
    ("name", "symmetries", "row", "verdict"),
    [
        (
            "viswanathan_h8",
            "spin",
            (16, 28, 28, "so(16384)", 134_209_536),
            "rank_test complete minimal reaches_all_states",
        ),
        ("shkolnikov_h4", "pool", (8, 11, 10, "2 × so(32)", 992), "complete reaches_all_states"),
        ("shkolnikov_lih", "pool", (10, 14, 12, "4 × so(64)", 8_064), "complete reaches_all_states"),
        ("shkolnikov_h4_no_symmetry", "none", (8, 14, 14, "sp(64)", 8_256), "reaches_all_states"),
        ("split_8", "spin", (8, 12, 12, "6 × so(3)", 18), "rank_test"),
        ("chain_10", "spin", (10, 16, 16, "so(17)", 136), "rank_test"),
    ],
)
def test_published_and_adversarial_pools(name, symmetries, row, verdict):
    strings = liepool.read_pool(PUBLIC_DATA / "pools" / f"{name}.txt")
    found = liepool.verify(strings, symmetries)
    assert (found.qubits, found.size, found.gamma_rank, found.algebra, found.dimension) == row
    assert [
        key for key in ("rank_test", "complete", "minimal", "reaches_all_states") if getattr(found, key)
    ] == verdict.split()
    if verdict == "rank_test":
        # One string that joined six copies of so(3) would have an even number of Y.
        assert len(liepool.repair(strings, symmetries)) - len(strings) == {"split_8": 2, "chain_10": 1}[name]
