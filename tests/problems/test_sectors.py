"""The conserved numbers of a sum of Pauli strings, its reference and its exact energy, against dense matrices."""

import itertools

import numpy as np
import openfermion
import pytest
from qiskit.quantum_info import SparsePauliOp
from support.commands import call, summary
from support.molecules import ROOT

import liepool

MODELS = ROOT / "tests" / "cases" / "models"


def hopping(rng, qubits, groups, field):
    """Particles that hop within each group of qubits, and interact across them."""
    terms = [("Z", [q], field + rng.normal()) for q in range(qubits)]
    terms += [("ZZ", list(pair), rng.normal() / 2) for pair in itertools.pairwise(range(qubits))]
    for group in groups:
        for pair in itertools.pairwise(group):
            value = rng.normal()
            terms += [("XX", list(pair), value), ("YY", list(pair), value)]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def lowest_with(operator, groups, numbers):
    states = np.arange(2**operator.num_qubits)
    counts = [sum(states >> q & 1 for q in group) for group in groups]
    held = np.all([count == number for count, number in zip(counts, numbers, strict=True)], axis=0)
    return np.linalg.eigvalsh(operator.to_matrix().real[np.ix_(held, held)])[0]


def random_model(seed):
    rng = np.random.default_rng(seed)
    qubits = int(rng.integers(4, 9))
    order = rng.permutation(qubits).tolist()
    groups = [order] if seed % 2 else [order[: qubits // 2], order[qubits // 2 :]]
    return rng, hopping(rng, qubits, groups, field=rng.normal(scale=1.5)), groups


@pytest.mark.parametrize("simulator", ["exact", "selected"])
@pytest.mark.parametrize("method", ["qeb-adapt", "mb-adapt"])
def test_a_hubbard_model_keeps_the_particles_of_its_reference(method, simulator, tmp_path):
    options = [f"--method={method}", f"--simulator={simulator}", "--reference=10011001", "--target-error=1e-5"]
    done = call("run", MODELS / "hubbard.txt", *options, "--out", tmp_path)
    found = summary(tmp_path)
    assert found["fci_energy"] == pytest.approx(-1.117172, abs=1e-6)
    assert (found["stop_reason"], found["electrons"]) == ("target_error", pytest.approx(4, abs=1e-4))
    assert found["particles"] == [{"qubits": [0, 2, 4, 6], "number": 2}, {"qubits": [1, 3, 5, 7], "number": 2}]
    assert "particles" in done.stdout


@pytest.mark.parametrize("seed", range(8))
def test_a_given_reference_sets_the_sector(seed):
    rng, operator, groups = random_model(seed)
    bits = rng.integers(2, size=operator.num_qubits)
    numbers = [int(bits[group].sum()) for group in groups]
    run = liepool.run(operator, "mb-adapt", reference="".join(map(str, bits)), target_error=1e-4)
    assert run.summary["fci_energy"] == pytest.approx(lowest_with(operator, groups, numbers), abs=1e-8)
    assert run.summary["stop_reason"] == "target_error"
    found = {frozenset(species["qubits"]): species["number"] for species in run.summary["particles"]}
    assert found == dict(zip(map(frozenset, groups), numbers, strict=True))


@pytest.mark.parametrize("seed", range(30))
def test_the_default_reference_is_in_the_lowest_sector_and_no_excited_eigenstate(seed):
    _, operator, _ = random_model(seed)
    matrix, reference = operator.to_matrix().real, liepool.load_hamiltonian(operator).reference
    energies, states = np.linalg.eigh(matrix)
    assert abs(states[reference, 0]) > 1e-6
    assert np.count_nonzero(matrix[reference]) > 1 or matrix[reference, reference] == pytest.approx(energies[0])


def test_a_chain_in_a_field_does_not_start_from_its_polarised_eigenstate():
    run = liepool.run(MODELS / "xy-field.txt", "ni-ducc", target_error=1e-5)
    assert run.energy == pytest.approx(-7.097835, abs=1.1e-5)


@pytest.mark.parametrize(("sites", "field"), [(21, 0.5), (40, 0.5), (40, 1.2)])
def test_a_long_chain_gets_about_the_filling_of_its_free_fermions(sites, field):
    terms = [(letters, [k, k + 1], 1) for k in range(sites - 1) for letters in ("XX", "YY")]
    operator = SparsePauliOp.from_sparse_list(terms + [("Z", [k], field) for k in range(sites)], sites)
    levels = 4 * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1)) - 2 * field
    found = liepool.load_hamiltonian(operator).reference.bit_count()
    assert found == pytest.approx(np.sum(levels < 0), abs=0 if sites < 24 else sites / 10)


def test_a_broken_number_is_not_held():
    operator = hopping(np.random.default_rng(0), 5, [range(5)], 0.0) + SparsePauliOp("IIIXX", 1e-3)
    run = liepool.run(operator, "ni-ducc", max_evaluations=2)
    assert run.summary["particles"] == []
    assert run.summary["fci_energy"] == pytest.approx(np.linalg.eigvalsh(operator.to_matrix())[0], abs=1e-9)


def test_a_number_in_another_mapping_is_warned_of(caplog):
    model = openfermion.fermi_hubbard(3, 1, 1.0, 4.0, chemical_potential=2.0, periodic=False)
    operator = openfermion.bravyi_kitaev(model + openfermion.number_operator(6) * 2.0)
    full = "".join(map(str, openfermion.bravyi_kitaev_code(6).encoder @ np.ones(6, int) % 2))
    liepool.run(operator, "ni-ducc", max_evaluations=2)
    assert "conserves something besides" not in caplog.text
    liepool.run(operator, "ni-ducc", max_evaluations=2, reference=full)
    assert "conserves something besides" in caplog.text


def test_the_cut_of_a_bipartite_graph_is_found():
    assert liepool.run(MODELS / "cut.txt", "mb-adapt", target_error=1e-6).summary["fci_energy"] == -120


def test_what_a_search_found_in_a_spin_glass_is_not_called_exact(caplog):
    rng = np.random.default_rng(0)
    bonds = [("ZZ", list(pair), rng.choice([-1, 1])) for pair in itertools.combinations(range(50), 2)]
    found = liepool.run(SparsePauliOp.from_sparse_list(bonds, 50), "mb-adapt", target_error=1e-6).summary
    assert (found["fci_energy"], found["error"], found["fidelity"]) == (None, None, None)
    assert found["stop_reason"] != "target_error"
    assert "has no exact energy" in caplog.text


@pytest.mark.parametrize(("other", "options"), [("-1 ZZ\n-0.9 XI\n", []), ("-1 ZZ\n-0.5 XI\n", ["--reference=11"])])
def test_the_exact_energy_of_another_sum_or_sector_is_refused(other, options, tmp_path):
    (tmp_path / "own").write_text("-1 ZZ\n-0.5 XI\n")
    (tmp_path / "other").write_text(other)
    assert call("integrals", tmp_path / "own", "--reference=00", "--out", tmp_path / "a").returncode == 0
    shared = ["--method=mb-adapt", "--fci", tmp_path / "a" / "fci.json"]
    assert call("run", tmp_path / "own", "--reference=00", *shared, "--out", tmp_path / "b").returncode == 0
    done = call("run", tmp_path / "other", *shared, *options, "--out", tmp_path / "c")
    assert (done.returncode, "belongs to another Hamiltonian" in done.stderr) == (2, True)


def test_the_exact_energy_of_another_molecule_is_refused(xyz, tmp_path):
    assert call("integrals", xyz("H4"), "--out", tmp_path / "a").returncode == 0
    done = call("run", xyz("H4 short"), "--method=uccsd", "--fci", tmp_path / "a" / "fci.json", "--out", tmp_path / "b")
    assert (done.returncode, "belongs to another molecule" in done.stderr) == (2, True)


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc"])
def test_the_number_is_held_where_others_reach_just_as_low(method):
    ferromagnet = SparsePauliOp.from_sparse_list([(2 * a, [k, k + 1], -1) for k in range(5) for a in "XYZ"], 6)
    run = liepool.run(ferromagnet, method, reference="010101", target_error=1e-4)
    weight = np.sum(run.state()[np.bitwise_count(np.arange(64)) == 3] ** 2)
    assert (run.summary["stop_reason"], weight) == ("target_error", pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize("shape", [(16, 1), (30, 1), (4, 4)])
def test_a_large_half_filled_hubbard_model_gets_as_many_of_each_spin(shape):
    """As Lieb's theorem has it."""
    model = openfermion.jordan_wigner(
        openfermion.fermi_hubbard(*shape, 1.0, 8.0, chemical_potential=4.0, periodic=False)
    )
    assert liepool.load_hamiltonian(model).particles.numbers == (np.prod(shape) // 2,) * 2
