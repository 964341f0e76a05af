import numpy as np
import pytest
from support import whole_space
from support.molecules import integrals, molecule

import liepool
from liepool.chemistry.integrals import Integrals
from liepool.problems.molecular import Molecular
from liepool.simulators.dense.cpu import csr, direct, direct_tables
from liepool.simulators.dense.entry import exact_choice
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.terms import terms_of
from liepool.simulators.execution import Execution
from liepool.simulators.ranks import ALONE, Ranks


def as_csr(found, sector):
    terms, determinants = terms_of(found, sector.qubit_codes), sector.determinants()
    return csr.CsrHamiltonian(csr.build_blocks(terms, determinants, csr.count_entries(terms, determinants), 0))


def without_matrix(found, sector):
    return direct.DirectCi(found, sector, Exchange(ALONE, [0, sector.size]))


def product(hamiltonian, ket):
    out = np.full_like(ket, np.nan)
    hamiltonian.apply(ket, out)
    return out


def hubbard(sites):
    """Unlike a molecule it has no exchange integrals, and two halves that no electron crosses between."""
    hopping = -np.kron(np.eye(2), 1 - np.eye(sites // 2))
    return Integrals(0.5, hopping, 4.0 * np.einsum("pq,pr,ps->pqrs", *[np.eye(sites)] * 3), 2, 1)


@pytest.mark.parametrize("build", [as_csr, without_matrix])
@pytest.mark.parametrize("breaking", ["", "Y", "YX", "IYIIIX"])
@pytest.mark.parametrize(
    ("name", "options"), [("H3", {"spin": 1}), ("H4 skew", {}), ("H4 square", {}), ("LiH", {}), ("", {})]
)
def test_exact_on_the_whole_sector(name, options, breaking, build):
    found = integrals(name, **options) if name else hubbard(4)
    sector = Sector.shared_by(found, [liepool.PauliString.parse(breaking.ljust(found.qubits, "I")).x])
    ket, kept = np.random.default_rng(0).normal(size=sector.size), sector.determinants()
    expected = whole_space.hamiltonian_of(found)[kept][:, kept] @ ket
    assert np.allclose(product(build(found, sector), ket), expected, rtol=0, atol=1e-11)


def test_blocks_of_rows_panels_rounds_and_empty_blocks_change_nothing(monkeypatch):
    found = integrals("H2O", basis="6-31g", active=(8, 9))
    sector = Sector.shared_by(found, [])
    ket = np.random.default_rng(0).normal(size=sector.size)
    monkeypatch.setattr(csr, "MAX_BLOCK_ENTRIES", 100_000)
    matrix = as_csr(found, sector)
    assert len(matrix.blocks) > 5
    assert all(len(block.values) <= 100_000 and block.columns.dtype == np.int32 for block in matrix.blocks)
    monkeypatch.setattr(direct_tables, "panel_width", lambda columns: 32)
    monkeypatch.setattr(direct, "_ROUND_AMPLITUDES", 2_000)
    for vector in (ket, ket * (np.bitwise_count(sector.determinants()) == 8)):
        assert np.allclose(product(without_matrix(found, sector), vector), product(matrix, vector), rtol=0, atol=1e-10)


@pytest.mark.parametrize(("leak", "is_rounded"), [(1e-5, True), (0.1, False)])
def test_only_light_electron_counts_are_taken_in_single_precision(monkeypatch, leak, is_rounded):
    monkeypatch.setattr(direct_tables, "panel_width", lambda columns: 32)
    monkeypatch.setattr(direct, "_ROUND_AMPLITUDES", 2_000)
    found = integrals("H2O", basis="6-31g", active=(8, 9))
    sector = Sector.shared_by(found, [])
    ket = np.random.default_rng(0).normal(size=sector.size)
    is_own = (np.bitwise_count(sector.determinants() & [[0x15555], [0x2AAAA]]) == 4).all(axis=0)
    ket *= np.where(is_own, 1 / np.linalg.norm(ket[is_own]), leak**0.5 / np.linalg.norm(ket[~is_own]))
    rough = product(direct.DirectCi(found, sector, Exchange(ALONE, [0, sector.size]), is_rough=True), ket)
    error = rough - product(as_csr(found, sector), ket)
    assert abs(error[is_own]).max() < 1e-12
    assert abs(error @ ket) < 1e-10
    assert np.linalg.norm(error) < 1e-7
    assert (np.mean(abs(error) > 1e-13) > 0.5) == is_rounded


@pytest.mark.parametrize(("name", "entries"), [("LiH", 6_464), ("H6", 22_016), ("H8", 1_159_168)])
def test_entries_and_their_estimate(name, entries):
    sector = Sector.shared_by(integrals(name), [])
    assert sum(len(block.values) for block in as_csr(integrals(name), sector).blocks) == entries
    assert Estimate.of(Molecular(integrals(name)), sector.sector_qubits).csr_entries == pytest.approx(entries, rel=0.02)


@pytest.mark.parametrize("options", [{"charge": 2}, {"charge": 3, "spin": 1}, {"spin": 4}, {"charge": -2}, {}])
def test_with_the_penalty_no_other_count_lies_below_ours(options):
    found = integrals("H4 short", **options)
    sector = Sector.shared_by(found, [])
    kept, penalty = sector.determinants(), Molecular(found).count_penalty(sector.flips)
    matrix = whole_space.hamiltonian_of(found).toarray()[np.ix_(kept, kept)]
    ours = (np.bitwise_count(kept & 0x55) == found.alpha) & (np.bitwise_count(kept & 0xAA) == found.beta)
    lowest = np.linalg.eigvalsh(matrix[np.ix_(ours, ours)])[0]
    assert (np.linalg.eigvalsh(matrix)[0] < lowest - 1e-6) == bool(options)
    assert np.linalg.eigvalsh(matrix + np.diag(penalty[np.bitwise_count(kept & 0x55), np.bitwise_count(kept & 0xAA)]))[
        0
    ] == pytest.approx(lowest)


def test_the_choice_respects_the_jobs_memory(monkeypatch):
    water = integrals("H2O", basis="6-31g")
    assert choose_hamiltonian(integrals("H8"), 13, Execution(), ALONE).hamiltonian == "csr"
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4000")
    assert choose_hamiltonian(water, 22, Execution(), ALONE).hamiltonian == "matrix-free"
    with pytest.raises(
        liepool.InputError, match=r"need 32.\d GB .* has 4.19 GB.*matrix-free.*9 MPI ranks.*frozen-core"
    ):
        choose_hamiltonian(water, 22, Execution(hamiltonian="csr"), ALONE)
    assert choose_hamiltonian(water, 22, Execution(hamiltonian="csr"), Ranks(size=9)).hamiltonian == "csr"


def choose_hamiltonian(found, sector_qubits, execution, ranks):
    return exact_choice(Estimate.of(Molecular(found), sector_qubits), execution, ranks).execution


def test_the_empty_rows_that_a_short_circuit_leaves_change_no_product():
    found, simulator = (
        integrals("H8"),
        liepool.Simulator(molecule("H8"), liepool.build_pool(molecule("H8")).strings[:6]),
    )
    simulator.energy(np.arange(1.0, 7))
    sector, ket = simulator._engine.sector, simulator._engine._ket
    assert 8 < np.count_nonzero(ket) <= 64
    assert product(without_matrix(found, sector), ket) == pytest.approx(product(as_csr(found, sector), ket), abs=1e-13)
