import numpy as np
import pytest
from pyscf import gto, mp, scf
from support import whole_space
from support.molecules import integrals, molecule

import liepool
from liepool.algebra.fermions import Excitation, allowed_excitations, qubit_excitation
from liepool.algebra.tapering import Tapering
from liepool.circuits.costs import cnots
from liepool.pools.blocks import coupled_exchange, qeb_pool
from liepool.pools.placements import y_cycle
from liepool.pools.target import Target
from liepool.problems.molecular import Molecular
from liepool.runs.pool_folder import vqe_amplitudes


@pytest.mark.parametrize(
    ("name", "basis", "starters", "paper", "default"),
    [("LiH", None, 26, 20, 16), ("H6", None, 51, 20, 18), ("H8", None, 168, 28, 26), ("H2O", "6-31g", 646, 48, 44)],
)
def test_cores_of_the_papers_molecules(name, basis, starters, paper, default):
    loaded = molecule(name, basis=basis)
    for preset, symmetries, size in (("paper", "spin", paper), ("default", loaded, default)):
        pool = liepool.build_pool(loaded, preset=preset, amplitudes="mp2")
        assert (pool.starters, len(pool.core)) == (starters, size)
        assert set(pool.core) <= set(pool.strings)
        assert pool.certificate.complete
        assert liepool.verify(pool.core, symmetries).minimal


@pytest.mark.parametrize(("name", "options", "size"), [("H", {"spin": 1}, 0), ("H2", {}, 1), ("H3", {"spin": 1}, 7)])
def test_small_sectors(name, options, size):
    pool = liepool.build_pool(molecule(name, **options))
    assert (len(pool.core), pool.certificate.complete) == (size, True)


@pytest.mark.parametrize("name", ["H2", "H4", "H4 square", "LiH"])
@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"contents": "core"}])
def test_every_pool_of_a_cycle_is_complete(name, options):
    pool = liepool.build_pool(molecule(name), **options)
    cycle = y_cycle(pool.strings, seed=3)
    assert all(liepool.verify(strings, pool.certificate.symmetries).complete for strings in cycle)
    assert len({strings[0] for strings in cycle}) == 8


def test_thresholds_screen_and_the_pool_stays_complete():
    counts = []
    for options in (
        {},
        {"integral_threshold": 1e-2},
        {"integral_threshold": 1e-2, "amplitude_threshold": 1e-3},
        {"integral_threshold": 9},
    ):
        pool = liepool.build_pool(molecule("LiH"), **options)
        assert pool.certificate.complete
        counts.append(pool.starters)
    assert counts[0] > counts[1] > counts[2] > counts[3] == 0


def test_the_papers_choices():
    pool = liepool.build_pool(molecule("H6"), preset="paper")
    assert {str(string).replace("I", "") for string in pool.strings[: pool.starters]} == {"YXYY"}
    assert any(
        "Z" in str(string) for string in liepool.build_pool(molecule("H6"), preset="paper", z_chains=True).strings[:9]
    )


def test_control_pools():
    def control(contents, **options):
        return liepool.build_pool(molecule("H6"), preset="paper", amplitudes="mp2", contents=contents, **options)

    assert control("core").certificate.minimal
    assert not control("starters").certificate.complete
    small = control("small", pool_size=30).certificate
    assert (small.size, small.complete) == (30, True)
    first, second = control("random", seed=1), control("random", seed=2)
    assert first.certificate.minimal
    assert set(first.strings) != set(second.strings)


def test_amplitudes_give_the_mp2_energy_and_a_short_vqe_agrees_on_the_leader():
    found = integrals("LiH")
    doubles = allowed_excitations(found.reference, Tapering.of(12, found.symmetries), 2)
    gains = np.array([Molecular(found).coupling(double) for double in doubles]) * Molecular(found).mp2_amplitudes(
        doubles
    )
    expected = mp.MP2(scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.3", verbose=0)).run(conv_tol=1e-12)).run().e_corr
    assert gains.sum() == pytest.approx(expected, abs=1e-8)
    assert abs(vqe_amplitudes(Molecular(found), doubles)).argmax() == gains.argmin()


def matrix(generator):
    return whole_space.generator(generator, [1.0])


def test_a_qubit_excitation_joins_just_its_two_patterns():
    found = matrix(qubit_excitation(4, Excitation((0, 3), (1, 2))))
    assert np.argwhere(found).tolist() == [[0b0110, 0b1001], [0b1001, 0b0110]]
    assert found[0b0110, 0b1001] == -found[0b1001, 0b0110] in (1, -1)


def test_a_coupled_exchange_is_the_sum_of_two_excitations():
    first, second = (generator for generator in qeb_pool(Target.spin(4)) if len(generator.masks) == 3)
    exchange = coupled_exchange(first, second)
    assert cnots(exchange) == 9
    assert np.allclose(matrix(exchange), matrix(first) + matrix(second))


def test_the_qeb_pool_has_every_excitation_that_keeps_sz():
    singles, mixed, same_spin = 2 * 15, 2 * 15 * 15, 2 * 3 * 15
    assert len(set(qeb_pool(Target.spin(12)))) == singles + mixed + same_spin
