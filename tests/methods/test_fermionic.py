"""UCCSD and fermionic ADAPT, against OpenFermion's operators and PySCF's MP2."""

import itertools

import numpy as np
import openfermion
import pytest
import scipy.optimize
from pyscf import gto
from support.commands import call
from support.molecules import molecule

import liepool
from liepool.algebra import f2
from liepool.algebra.block import block_of
from liepool.runs.results import read_blocks


def matrix(emptied, filled, qubits):
    forth = openfermion.FermionOperator([*((q, 1) for q in filled), *((q, 0) for q in reversed(emptied))])
    return openfermion.get_sparse_operator(forth - openfermion.hermitian_conjugated(forth), qubits).real


class Peer:
    """In OpenFermion's order, where qubit 0 is the highest bit."""

    def __init__(self, found):
        self.qubits, occupied = found.qubits, list(f2.set_bits(found.integrals.reference))
        self.h = openfermion.get_sparse_operator(liepool.hamiltonian_to("openfermion", found), self.qubits).real
        self.reference = openfermion.jw_configuration_state(occupied, self.qubits).real
        self.occupied, self.empty = occupied, [q for q in range(self.qubits) if q not in occupied]

    def state(self, generators, angles):
        state = self.reference
        for g, angle in zip(generators, angles, strict=True):  # exp(θG), since G³ = −G.
            state = state + np.sin(angle) * (g @ state) + (1 - np.cos(angle)) * (g @ (g @ state))
        return state

    def energy(self, generators, angles):
        state = self.state(generators, angles)
        return state @ self.h @ state

    def minimum(self, generators, start):
        return scipy.optimize.minimize(lambda angles: self.energy(generators, angles), start, tol=1e-7)


@pytest.mark.parametrize("simulator", ["exact", "selected"])
@pytest.mark.parametrize(("name", "options"), [("H4 short", {}), ("H3", {"spin": 1})])
def test_uccsd_is_openfermions_product_of_excitations_at_its_minimum(name, options, simulator):
    peer, run = Peer(molecule(name, **options)), liepool.run(molecule(name, **options), "uccsd", simulator=simulator)
    flips = [set(f2.set_bits(rows[0][0].x)) for rows in read_blocks(run)]
    generators = [matrix(sorted(f & {*peer.occupied}), sorted(f & {*peer.empty}), peer.qubits) for f in flips]
    assert run.energy == pytest.approx(peer.minimum(generators, np.zeros(len(flips))).fun, abs=1e-6)
    # Whatever it leaves out breaks a symmetry, and has no slope.
    state = peer.state(generators, np.full(len(flips), 0.3))
    for size in (1, 2):
        for emptied, filled in itertools.product(
            *(itertools.combinations(q, size) for q in (peer.occupied, peer.empty))
        ):
            slope = state @ peer.h @ matrix(emptied, filled, peer.qubits) @ state
            assert ({*emptied, *filled} in flips) == (abs(slope) > 1e-9)


def test_uccsd_begins_at_pyscfs_mp2_amplitudes():
    field = gto.M(atom="He 0 0 0; H 0 0 0.8", charge=1, verbose=0).RHF().run()
    run = liepool.run(field, "uccsd", max_evaluations=1)
    (_, angles), *singles = (block_of(rows) for rows in read_blocks(run))
    assert (abs(angles[0]), singles) == (pytest.approx(abs(field.MP2().run().t2.item()), abs=1e-6), [None] * 2)
    assert run.energy < field.e_tot - 0.005


@pytest.mark.parametrize("simulator", ["exact", "selected"])
def test_the_paper_preset_takes_the_steepest_excitation_and_optimises_all_angles(simulator):
    peer = Peer(molecule("H4 skew"))
    moves = (itertools.combinations(itertools.combinations(range(8), size), 2) for size in (1, 2))
    pool = [
        matrix(a, b, 8)
        for a, b in itertools.chain(*moves)
        if not {*a} & {*b} and sum(q % 2 for q in a) == sum(q % 2 for q in b)
    ]
    run = liepool.run(
        molecule("H4 skew"), "fermionic-adapt", preset="paper", batch=1, max_parameters=2, simulator=simulator
    )
    assert run.summary["pool_size"] == len(pool)
    ansatz, angles = [], []
    for energy in run.trace["energy"][1:3]:
        state = peer.state(ansatz, angles)
        ansatz.append(max(pool, key=lambda generator, state=state: abs(state @ peer.h @ generator @ state)))
        found = peer.minimum(ansatz, [*angles, 0.0])
        angles = found.x
        assert energy == pytest.approx(found.fun, abs=1e-8)


@pytest.mark.parametrize("name", ["H6 short", "LiH", "H4 stretched"])
def test_batched_adapt_reaches_the_exact_energy(name):
    run = liepool.run(molecule(name), "fermionic-adapt", target_error=1e-5)
    assert (run.summary["stop_reason"], run.summary["fidelity"]) == ("target_error", pytest.approx(1, abs=5e-3))


def test_the_paper_preset_draws_no_warning(xyz, tmp_path):
    done = call("run", xyz("H2"), "--method=fermionic-adapt", "--preset=paper", "--batch=1", "--out", tmp_path / "run")
    assert (done.returncode, "no effect" in done.stderr) == (0, False)


@pytest.mark.parametrize("method", ["uccsd", "fermionic-adapt"])
def test_orbitals_can_be_optimised_and_one_electron_needs_no_gate(method):
    assert liepool.run(molecule("H4 short"), method, optimise_orbitals=True, target_error=1e-3).error <= 1e-3
    atom = liepool.run(molecule("H", spin=1, basis="6-31g"), method, simulator="selected")
    assert atom.error == pytest.approx(0, abs=1e-9)
