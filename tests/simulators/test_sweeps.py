import random

import numpy as np
import pytest
from support import whole_space
from support.molecules import assemble, integrals, molecule, some_blocks

import liepool
from liepool.algebra.block import Block, angle_count, rotations_of
from liepool.algebra.fermions import givens_rotations
from liepool.pools.blocks import coupled_exchange, qeb_pool
from liepool.pools.target import Target
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies
from liepool.simulators.base import Objective
from liepool.simulators.dense.cpu import blocks, fused
from liepool.simulators.dense.cpu.backend import pack
from liepool.simulators.dense.sector import CountSpace, Sector
from liepool.simulators.dense.sweep import PACKED
from liepool.simulators.execution import Execution
from liepool.simulators.kernels import threads


def plain_sweep(actions, angles, bra, ket):
    """The twin of the fused sweep: the final ket, and the overlap at each rotation from the way back."""
    index = np.arange(len(ket))

    def times(action, vector):
        x, z, sign = action
        return (-1.0) ** (sign + np.bitwise_count(index & z).astype(int)) * vector[index ^ x]

    for action, angle in zip(actions, angles, strict=True):
        ket = np.cos(angle) * ket + np.sin(angle) * times(action, ket)
    final, overlaps = ket, []
    for action, angle in zip(actions[::-1], angles[::-1], strict=True):
        overlaps.append(bra @ times(action, ket))
        bra, ket = (np.cos(angle) * v - np.sin(angle) * times(action, v) for v in (bra, ket))
    return final, overlaps[::-1], [bra @ times(action, ket) for action in actions]


def random_actions(chance, qubits, count, distinct):
    flips = [chance.randrange(8, 2**qubits) for _ in range(distinct)]
    actions = [(chance.choice(flips), chance.getrandbits(qubits), chance.getrandbits(1)) for _ in range(count)]
    return np.array([(x, z if (x & z).bit_count() % 2 else z ^ x & -x, sign) for x, z, sign in actions])


@pytest.mark.parametrize(
    ("qubits", "count", "distinct"), [(6, 40, 40), (9, 1, 1), (10, 450, 4), (12, 60, 60), (17, 45, 30)]
)
def test_fused_sweeps_agree_with_their_twin(qubits, count, distinct):
    actions, chance = random_actions(random.Random(qubits), qubits, count, distinct), np.random.default_rng(0)
    angles = chance.uniform(-4, 4, count)
    angles[5:35] = chance.choice(
        [np.pi / 2, -np.pi / 2, 0, np.pi, 1e-200], size=len(angles[5:35]), p=[0.4, 0.3, 0.1, 0.1, 0.1]
    )
    bra, ket = chance.normal(size=(2, 2**qubits)) / 2 ** (qubits / 2)
    final, on_the_way, at_the_start = plain_sweep(actions, angles, bra, ket)
    sweep, start = fused.FusedSweep(actions, qubits), ket.copy()
    sweep.forward(angles, ket)
    assert np.allclose(ket, final, rtol=0, atol=1e-12)
    pack(bra, ket, 0.0, packed := np.empty_like(ket))
    assert np.allclose(sweep.run(PACKED, -angles, packed, packed), on_the_way, rtol=0, atol=2e-6)
    assert np.allclose(sweep.backward(angles, bra, ket), on_the_way, rtol=0, atol=1e-12)
    assert np.allclose(ket, start, rtol=0, atol=1e-12)
    assert np.allclose(sweep.overlaps(bra, ket), at_the_start, rtol=0, atol=1e-12)


def test_sweeps_leave_no_denormals():
    actions, ket = random_actions(random.Random(0), 14, 60, 60), np.eye(1, 2**14)[0]
    fused.FusedSweep(actions, 14).forward(np.full(60, 1e-17), ket)
    assert abs(ket[ket != 0]).min() >= 1e-60
    assert np.count_nonzero(ket) > 60


def circuits(name, **options):
    found = integrals(name, **options)
    rotations = [Block(string) for string in liepool.build_pool(molecule(name, **options)).strings]
    paper = [Block(string) for string in liepool.build_pool(molecule(name, **options), preset="paper").strings]
    everything = qeb_pool(Target.spin(found.qubits))
    excitations = [*random.Random(0).sample(everything, 14), coupled_exchange(*everything[:2]), everything[-1]]
    return {
        "rotations": rotations * 2,
        "paper": paper,
        "excitations": excitations * 2,
        "counts kept": [*excitations, *givens_rotations(found.qubits, 0, 2), *excitations[::-1]],
        "mixed": rotations[:9] + excitations,
        "blocks": some_blocks(found, 12),
    }


@pytest.mark.parametrize("kind", ["rotations", "paper", "excitations", "counts kept", "mixed", "blocks"])
@pytest.mark.parametrize(
    ("name", "options"), [("H3", {"spin": 1}), ("H4 skew", {}), ("H4", {"charge": 2}), ("LiH", {})]
)
@pytest.mark.parametrize("small", [5, 8])  # So that the tuned kernels are checked on these molecules too.
def test_the_simulator_agrees_with_the_whole_space_and_with_finite_differences(name, options, kind, small, monkeypatch):
    for module in ("assembly", "cpu.backend"):
        monkeypatch.setattr(f"liepool.simulators.dense.{module}.SMALL_SECTOR", small)
    found, generators = integrals(name, **options), circuits(name, **options)[kind]
    execution = Execution(hamiltonian="matrix-free" if kind in ("counts kept", "paper") else "csr")
    simulator = assemble(found, generators, execution, objective=Objective(spin_weight=0.1))
    angles = np.random.default_rng(1).normal(size=angle_count(generators)) / 2
    assert isinstance(simulator.space, CountSpace) == (kind == "counts kept")
    circuit = simulator.compile(generators)
    rows = [row for block in rotations_of(generators, angles) for row in block]
    state = whole_space.rotate(whole_space.determinant(found.qubits, found.alpha, found.beta), rows)
    assert np.allclose(simulator.amplitudes(circuit, angles, np.arange(len(state))[:, None]), state, atol=1e-12)
    expected = whole_space.expectation(whole_space.hamiltonian_of(found), state), *whole_space.electrons_and_spin(state)
    assert simulator.observe(circuit, angles)[:3] == pytest.approx(expected, abs=1e-10)

    def slope(circuit, angles, k):
        step = 1e-5 * np.eye(len(angles))[k]
        return (
            simulator.evaluate(circuit, angles + step).objective - simulator.evaluate(circuit, angles - step).objective
        ) / 2e-5

    gradient = simulator.evaluate(circuit, angles).gradient
    assert gradient == pytest.approx([slope(circuit, angles, k) for k in range(len(angles))], abs=1e-7)
    appended = [
        slope(simulator.compile([*generators, g]), np.pad(angles, (0, len(g.classes))), len(angles) + k)
        for g in generators[:8]
        for k in range(len(g.classes))
    ]
    assert simulator.pool_gradients(circuit, angles, generators[:8]) == pytest.approx(appended, abs=1e-7)


@pytest.mark.parametrize("kind", ["rotations", "blocks"])
def test_rough_gradients_are_good_to_1e_7_and_leave_the_energy_alone(kind):
    loaded = molecule("H2O", basis="6-31g", active=(8, 11))
    strings = liepool.build_pool(loaded).strings[::7]
    generators = [*map(Block, strings)] if kind == "rotations" else some_blocks(loaded.integrals, 30)
    angles, found = 0.05 * np.sin(np.arange(angle_count(generators))), []
    for is_rough in (False, True):
        simulator = assemble(loaded.integrals, generators, objective=Objective(rough_gradients=is_rough))
        found.append(simulator.evaluate(simulator.compile(generators), angles))
    assert found[0].energy == found[1].energy
    assert 0 < abs(found[0].gradient - found[1].gradient).max() < 5e-7


def test_pool_gradients_of_a_large_sector_come_back_in_the_pools_order():
    loaded = molecule("H2O", basis="6-31g", active=(8, 11))
    generators = [Block(string) for string in liepool.build_pool(loaded).strings[::-7]]
    simulator = assemble(loaded.integrals, generators)
    assert simulator.sector.sector_qubits == 18
    circuit, angles = simulator.compile(generators), np.full(len(generators), 0.1)
    singly = [simulator.pool_gradients(circuit, angles, [generator])[0] for generator in generators]
    assert simulator.pool_gradients(circuit, angles, generators) == pytest.approx(singly, abs=1e-12)


@pytest.mark.parametrize("kind", ["rotations", "blocks", "excitations"])
def test_any_number_of_threads_gives_the_same_bits(kind, monkeypatch):
    found, generators = integrals("H8"), circuits("H8")[kind]
    for module in (fused, blocks):
        monkeypatch.setattr(module, "COSET_BITS", 5)
    results = []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "workers_for", lambda operations, count=count: count)
        simulator, angles = (
            assemble(found, generators, Execution(hamiltonian="matrix-free")),
            np.sin(np.arange(angle_count(generators))),
        )
        circuit = simulator.compile(generators)
        results.append(
            np.hstack([*simulator.evaluate(circuit, angles), *simulator.observe(circuit, angles)[:3]]).tobytes()
        )
    assert results[0] == results[1] == results[2]


def test_the_sector_keeps_only_symmetries_that_the_pool_shares(monkeypatch):
    monkeypatch.setattr("liepool.simulators.dense.cpu.backend.SMALL_SECTOR", 5)
    found = integrals("LiH")
    extra = {"YIXIIIIIIIII": 8, "YIIIIIXIIIII": 9, "YIIIIIIIIIII": 9}
    for text, sector_qubits in extra.items():
        sector = Sector.shared_by(found, [liepool.PauliString.parse(text).x])
        assert sector.sector_qubits == sector_qubits
        generators = [Block(liepool.PauliString.parse(text))]
        assert isinstance(assemble(found, generators).compile(generators).plan, fused.FusedSweep)


def test_the_fidelity_is_the_squared_overlap_with_the_dense_ground_state():
    found, generators = integrals("H4 skew"), circuits("H4 skew")["rotations"]
    simulator, angles = assemble(found, generators), 0.1 * np.sin(np.arange(len(generators)))
    rows = [row for block in rotations_of(generators, angles) for row in block]
    state = whole_space.rotate(whole_space.determinant(found.qubits, found.alpha, found.beta), rows)
    ground = np.linalg.eigh(whole_space.hamiltonian_of(found).toarray())[1][:, 0]
    exact = compute_energies(Molecular(found)).states.right_spin.vector
    states, amplitudes = Molecular(found).on_qubits(exact)
    overlap = simulator.amplitudes(simulator.compile(generators), angles, states) @ amplitudes
    assert overlap**2 == pytest.approx(abs(ground @ state) ** 2)
