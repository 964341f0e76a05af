"""Selecting on shards against a plain tape, and a replay's sampled energy against its whole one."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support.commands import call, spawn, summary
from support.molecules import molecule, some_blocks

import liepool
from liepool.algebra import f2
from liepool.algebra.block import Block, angle_count
from liepool.methods.acting import sums_where_acting
from liepool.problems.molecular import Molecular
from liepool.simulators.base import PastEnergy
from liepool.simulators.selected import grouping, precision, recording, replay_energy, sampling
from liepool.simulators.selected.outside import Outside
from liepool.simulators.selected.recording import LONE, Team, Work, record
from liepool.simulators.selected.residues import Residues
from liepool.simulators.selected.table import Table
from liepool.simulators.selected.tape import Gates


def plain_tape(reference, blocks, angles, floor):
    """Each gate turns the pairs in which one amplitude passes the floor. Also gives the weight below it."""
    state, below = {reference: 1.0}, []
    gates = [(block, own) for block in blocks for own in block.classes]
    for (block, own), angle in zip(gates, angles, strict=True):
        string, before = block.string, {s: amplitude for s, amplitude in state.items() if block.class_of(s) == own}
        passing = [s for s, amplitude in before.items() if abs(amplitude) > floor]
        below.append(sum(amplitude**2 for amplitude in before.values() if abs(amplitude) <= floor))
        for s in {*passing, *(s ^ string.x for s in passing)}:
            other = s ^ string.x
            sign = (1j ** (string.y_count + 1)).real * (-1) ** f2.parity(string.z & other)
            state[s] = math.cos(angle) * before.get(s, 0.0) + sign * math.sin(angle) * before.get(other, 0.0)
    return state, below


def random_work(name, count, floor, shift=0, grain=1e-7):
    """Of seeded blocks, moved up by so many qubits."""
    found = molecule(name).integrals
    qubits = found.qubits + shift
    blocks = [
        Block(
            liepool.PauliString(qubits, b.string.x << shift, b.string.z << shift),
            tuple(m << shift for m in b.masks),
            b.classes,
        )
        for b in some_blocks(found, count)
    ]
    angles = np.random.default_rng(0).normal(scale=0.3, size=angle_count(blocks))
    floors, grains = np.full(len(angles), floor), np.full(len(angles), grain)
    return blocks, Work(qubits, found.reference << shift, Gates.of(blocks, qubits), angles, floors, grains, 0)


def as_dictionary(table, ket):
    return dict(zip((int.from_bytes(row.tobytes(), "little") for row in table.states), ket, strict=True))


@pytest.fixture
def always_shared(monkeypatch):
    monkeypatch.setattr(recording, "_FEW_STATES", 4)
    monkeypatch.setattr(recording, "_SPARE_STATES", 4)
    monkeypatch.setattr(recording, "_OPERATIONS_A_STATE", 2**30)


@pytest.mark.parametrize("shift", [0, 58])
@pytest.mark.parametrize("floor", [0.2, 0.02, 1e-3])
def test_a_tape_is_its_plain_twin_also_across_words(shift, floor):
    blocks, work = random_work("H6 short", 40, floor, shift)
    state = record(work._replace(max_pairs=10**6), 10**4, LONE)
    expected, below = plain_tape(work.reference, blocks, work.angles, floor)
    assert as_dictionary(*state.whole()) == pytest.approx(expected, abs=1e-13)
    assert state.tape.forward(work.angles, state.size) == pytest.approx(state.whole()[1], abs=1e-13)
    assert state.left_out == pytest.approx(below, abs=1e-11)


def test_any_threads_give_the_plain_state_to_the_same_bits(always_shared):
    blocks, work = random_work("H8", 100, 2e-3, grain=2e-3)  # Its tiers fill several pages.
    expected, below = plain_tape(work.reference, blocks, work.angles, 2e-3)
    alone, *shared = (record(work, 10**5, Team(threads)) for threads in (1, 2, 3, 40))
    assert len(expected) > 3000
    assert as_dictionary(*alone.gathered) == pytest.approx(expected, abs=1e-13)
    assert alone.left_out.sum() == pytest.approx(sum(below), rel=0.1)
    for state in shared:
        assert len(state._members) > 2
        assert as_dictionary(*state.gathered) == as_dictionary(*alone.gathered)
        assert np.array_equal(state.left_out, alone.left_out)


@pytest.mark.parametrize("threads", [1, 2, 32])
def test_the_bound_is_exact_however_uneven_the_shards_are(threads, always_shared):
    _, work = random_work("H6 short", 40, 0.02)
    size = record(work, 10**4, LONE).size
    assert (record(work, size, Team(threads)).size, record(work, size - 1, Team(threads))) == (size, None)


def test_one_shard_that_takes_all_states_falls_back_to_a_lone_table(always_shared, monkeypatch):
    _, work = random_work("H6 short", 40, 0.02)
    expected = record(work, 10**4, LONE)
    monkeypatch.setattr(recording._Recorder, "_shard_of", lambda self, keys: np.zeros(len(keys), np.int64))
    assert as_dictionary(*record(work, expected.size, Team(2)).whole()) == as_dictionary(*expected.whole())


def test_short_of_addresses_it_reserves_fewer_and_never_truncates(monkeypatch):
    _, work = random_work("H6 short", 40, 0.02)
    size, empty = record(work, 10**4, LONE).size, recording.Shards.empty

    def limited(count, room, *others, **options):
        if room > most:
            raise MemoryError
        return empty(count, room, *others, **options)

    monkeypatch.setattr(recording, "_FEW_STATES", 4)
    monkeypatch.setattr(recording.Shards, "empty", limited)
    most = 2 * size
    assert record(work, 10**4, LONE).size == size
    most = size - 1
    with pytest.raises(MemoryError):
        record(work, 10**4, LONE)


def test_a_deep_circuit_on_a_small_sector_is_not_truncated():
    found, rng = molecule("H4 skew"), np.random.default_rng(0)
    pool = list(liepool.build_pool(found).strings)
    circuit, angles = [pool[k] for k in rng.integers(len(pool), size=600)], rng.normal(scale=0.4, size=600)
    ours, exact = (liepool.Simulator(found, circuit, simulator=name) for name in ("selected", "exact"))
    assert ours.energy(angles) == pytest.approx(exact.energy(angles), abs=1e-10)


@pytest.mark.parametrize("name", ["H10", "Ising"])
def test_a_sampled_energy_is_the_whole_one_within_its_stated_error(name, monkeypatch):
    if name == "Ising":
        terms = [*(("ZZ", [k, k + 1], -1) for k in range(19)), *(("X", [k], -0.8) for k in range(20))]
        run = liepool.run(SparsePauliOp.from_sparse_list(terms, 20), "mb-adapt", max_parameters=30, skip_fci=True)
    else:
        run = liepool.run(molecule(name), "ni-ducc", layers=1, max_evaluations=3)
    simulator, angles = liepool.runs.results.replay(run)
    engine = liepool.Simulator(simulator._source, simulator._generators, simulator="selected")._engine
    circuit = engine.compile(simulator._generators)
    selection, gaps = engine._replay(circuit, angles, 1e-5, min_states=0), engine._gaps(circuit.generators)

    monkeypatch.setattr(replay_energy, "_MIN_SAMPLE", 10**9)
    whole, everything = replay_energy.measure(engine._hamiltonian, selection, gaps)
    assert (whole.sampling_error, len(everything.ket)) == (0, selection.state.size)

    monkeypatch.setattr(replay_energy, "_MIN_SAMPLE", 1000)
    deviations, keys = [], [members[:, recording.KEY] for members in selection.state._members]
    for seed in range(1, 21):
        for own in keys:
            own += seed  # The lots follow from these, and a sample's own table from the states.
        sampled, sample = replay_energy.measure(engine._hamiltonian, selection, gaps)
        assert len(sample.ket) < 0.8 * selection.state.size
        assert 0 < sampled.sampling_error <= sampled.lost_energy / 2
        deviations.append((sampled.energy - whole.energy) / sampled.sampling_error)
    assert abs(np.mean(deviations)) < 3 / math.sqrt(len(deviations))
    assert 0.4 < np.std(deviations) < 1.4
    seen, true = (engine._observation(0.0, own) for own in (sample, everything))
    assert seen == pytest.approx(true, abs=1e-4)


def test_lots_are_uniform():
    lots = sampling._lots(np.array([1 << a | 1 << b for a in range(63) for b in range(a)]))
    assert abs(np.sort(lots) - np.linspace(0, 1, len(lots))).max() < 1.6 / math.sqrt(len(lots))


@pytest.mark.parametrize("threads", [1, 4])
def test_partners_are_those_of_the_large_terms(threads):
    found = molecule("H6 short").integrals
    dense = liepool.hamiltonian_to("qiskit", Molecular(found)).to_matrix(sparse=True).tocsc().real
    held = np.flatnonzero(abs(dense[:, [found.reference]].toarray()) > 1e-2)
    ket = np.random.default_rng(0).normal(size=len(held))
    expected = set(np.flatnonzero((abs(dense[:, held].toarray() * ket) > 0.03).any(axis=1))) - set(held)

    outside, states = Outside(found, Residues(found, found.symmetries)), Table.of(held[:, None], found.qubits)
    assert outside.partners(states, ket, 0.03, len(expected), Team(threads)).ravel().tolist() == sorted(expected)
    assert outside.partners(states, ket, 0.03, len(expected) - 1, Team(threads)) is None


@pytest.mark.parametrize("determinants", [0, 1, 64, 150])
def test_sums_where_an_excitation_acts(determinants):
    rng = np.random.default_rng(determinants)
    filled, values = rng.integers(2, size=(determinants, 70), dtype=np.uint8), rng.normal(size=(determinants, 2))
    qubits = rng.integers(70, size=(50, 4))
    acts = (filled[:, qubits] == [1, 1, 0, 0]).all(axis=2)
    assert sums_where_acting(qubits, filled, values) == pytest.approx(acts.T @ values)


def test_the_fall_of_the_energy_on_a_finer_tape_does_not_coarsen_the_next():
    errors = [8e-3, 4.6e-3, 3.9e-3, 2.1e-3]  # The small third gain has asked for a finer tape.
    history = [PastEnergy(error, 3000 * 4**k // 3**k, None) for k, error in enumerate(errors)]
    before, after = (precision.precision(history[:rows], 1.6e-3, usual=1.0).current for rows in (3, 4))
    assert after <= before


def test_a_run_stops_where_only_its_replay_meets_the_target(monkeypatch):
    monkeypatch.setattr("liepool.simulators.selected.simulator.SelectedSimulator._threshold", lambda *_: 1e-4)
    options = {"method": "fermionic-adapt", "simulator": "selected"}
    short = liepool.run(molecule("H10"), max_parameters=500, **options)
    on_tape, replayed = short.trace["error"].iloc[-2:]
    confirmed = replayed + short.summary["truncation_error"]
    assert confirmed < on_tape
    run = liepool.run(molecule("H10"), target_error=0.9 * on_tape + 0.1 * confirmed, **options).summary
    assert (run["stop_reason"], run["parameters"]) == ("target_error", short.summary["parameters"])


@pytest.mark.parametrize(("ranks", "threads"), [(3, 2), (4, 1)])
def test_ranks_that_share_a_sampled_replay_give_the_same_bits(ranks, threads, xyz, tmp_path, monkeypatch):
    options = ["run", xyz("H10"), "--method=ni-ducc", "--layers=2", "--simulator=selected"]
    options += ["--max-evaluations=2", "--max-determinants=60000", "--skip-fci"]
    done = spawn(*options, "--out", tmp_path / "shared", ranks=ranks, env={"OMP_NUM_THREADS": threads})
    assert done.returncode == 0, done.stderr
    cutoffs, sample = [], recording.Recorded.sample
    monkeypatch.setattr(recording.Recorded, "sample", lambda *given: cutoffs.append(given[1]) or sample(*given))
    assert call(*options, "--out", tmp_path / "alone").returncode == 0
    shared, alone = (summary(tmp_path / name) for name in ("shared", "alone"))
    assert any(cutoffs)
    for key in ("energy", "truncation_error", "determinants", "spin_squared"):
        assert shared[key] == alone[key], key


@pytest.mark.parametrize(("qubits", "electrons"), [(20, 6), (70, 3), (70, 67), (140, 137)])
@pytest.mark.parametrize(("shares", "slices"), [(1, 1), (1, 8), (3, 5), (160, 1)])
def test_the_slices_of_all_shares_hold_each_group_once(qubits, electrons, shares, slices, monkeypatch):
    monkeypatch.setattr(grouping, "_SLICE", 1)
    monkeypatch.setattr(grouping, "_MOST_SLICES", slices)
    rng = np.random.default_rng(0)
    first = rng.permutation(qubits)
    filled = set()
    for _ in range(12):  # Each is a single excitation of the first, so that many share a residue.
        kept = np.delete(first[:electrons], rng.integers(electrons))
        filled.add(tuple(sorted([*kept.tolist(), int(rng.choice(first[electrons:]))])))
    pairs = grouping.Pairs(*np.zeros((2, qubits, qubits), np.int16))
    pairs.places[np.triu_indices(qubits, 1)] = np.arange(math.comb(qubits, 2))

    by_residue = defaultdict(list)
    for place, own in enumerate(filled):
        state = f2.mask(own)
        for (a, p), (b, q) in itertools.combinations(enumerate(own), 2):
            by_residue[state ^ 1 << p ^ 1 << q].append((2 * place + (a + b) % 2, int(pairs.places[p, q])))

    states, found = f2.words([f2.mask(own) for own in filled], qubits), []
    first_kinds, entries = np.zeros(electrons + 1, np.int64), len(filled) * math.comb(electrons, 2)
    for share in range(shares):
        for _, starts, determinants, places in grouping.grouped(
            states, pairs, first_kinds, 1, entries // shares, share, shares
        ):
            for start, stop in itertools.pairwise(starts):
                found.append(list(zip(determinants[start:stop].tolist(), places[start:stop].tolist(), strict=True)))
    assert found
    assert sorted(found) == sorted(group for group in by_residue.values() if len(group) > 1)
