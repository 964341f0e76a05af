"""Counts out and in, against Aer, and calibrations in place of one gate error."""

import functools
import json
import shutil

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from scipy.stats import chi2
from support.commands import call
from support.molecules import ROOT, molecule
from support.noisy_device import NoisyRun, density_matrix

import liepool
from liepool.circuits.coupling import as_coupling, largest_connected
from liepool.noise import states
from liepool.noise.calibration import read_calibration
from liepool.runs.export import circuit_on_device
from liepool.runs.shots import Measurement
from liepool.runs.steps import step_of

STORED = ROOT / "tests" / "stored"
TREE = [(1, 2), (2, 3), (2, 4), (4, 5), (4, 6)]
RUNS = {
    "blocks": lambda: liepool.run(molecule("H3", spin=1), "block-adapt", target_error=1e-4),
    "routed": lambda: liepool.run(molecule("H3", spin=1), "block-adapt", target_error=1e-3, coupling=TREE),
    "reordered": lambda: liepool.run(molecule("H3", spin=1), "tups", layers=1, restarts=0),
    "spins": lambda: liepool.load_run(STORED / "format-3" / "pauli-sum"),
}


@functools.cache
def run_of(kind):
    return RUNS[kind]()


@functools.cache
def plan_of(kind, grouping="split"):
    return Measurement(run_of(kind), grouping).plan()


def assert_drawn_from(counts, circuit, gate_error, readout_errors):
    """By Pearson's test, with the rare outcomes taken together."""
    size = circuit.num_qubits
    chances = density_matrix(circuit, gate_error).diagonal().real.reshape([2] * size)
    for qubit, error in enumerate(np.broadcast_to(readout_errors, size)):
        chances = (1 - error) * chances + error * np.flip(chances, size - 1 - qubit)
    assert {len(bits) for bits in counts} == {size}
    observed = np.bincount([int(bits, 2) for bits in counts], list(counts.values()), 2**size)
    expected = observed.sum() * chances.ravel()
    assert not observed[expected < 1e-9].any()
    is_rare = expected < 8
    observed, expected = (np.append(own[~is_rare], own[is_rare].sum()) for own in (observed, expected))
    assert chi2.sf(np.sum((observed - expected) ** 2 / np.maximum(expected, 8)), len(expected)) > 1e-5


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.parametrize(("gate_error", "readout_error"), [(0.0, 0.0), (0.02, 0.0), (0.01, 0.03)])
def test_counts_of_the_state(kind, gate_error, readout_error):
    counts = run_of(kind).sample(50_000, gate_error, readout_error=readout_error)
    assert sum(counts.values()) == 50_000
    assert_drawn_from(counts, qasm2.loads(liepool.to_qasm(run_of(kind))), gate_error, readout_error)


@pytest.mark.parametrize(
    ("kind", "grouping", "is_selected"),
    [
        ("blocks", "split", False),
        ("routed", "commuting", True),
        ("reordered", "qubit-wise", False),
        ("spins", "split", True),
    ],
)
def test_counts_of_a_plan(monkeypatch, kind, grouping, is_selected):
    if is_selected:
        monkeypatch.setattr(states, "ALWAYS_DENSE", -1)
        monkeypatch.setattr(states, "available_memory", lambda: 0)
    run, plan = run_of(kind), plan_of(kind, grouping)
    counts = run.sample(60_000, 0.01, readout_error=0.01, plan=plan)
    assert sum(sum(own.values()) for own in counts) == 60_000
    for own, group in zip(counts, plan["groups"], strict=True):
        assert sum(own.values()) == pytest.approx(60_000 * group["share"], abs=len(counts))
        assert_drawn_from(own, qasm2.loads(liepool.to_qasm(run)).compose(qasm2.loads(group["qasm"])), 0.01, 0.01)


@pytest.mark.parametrize("kind", ["routed", "reordered"])
@pytest.mark.parametrize("grouping", ["split", "qubit-wise"])
def test_a_plan_measures_the_symmetries_where_it_can(kind, grouping):
    state = Statevector(qasm2.loads(liepool.to_qasm(run_of(kind))))
    all_of_them = 2 if kind == "reordered" else 3  # Local orbitals have no point group.
    numbers = set()
    for group in plan_of(kind, grouping)["groups"]:
        numbers.add(len(group["symmetries"]))
        after = state.evolve(qasm2.loads(group["qasm"]))
        for value, letters in group["symmetries"]:
            assert set(letters) <= set("IZ")
            assert after.expectation_value(liepool.pool_to("qiskit", [letters])[0]) == pytest.approx(value)
    assert max(numbers) == all_of_them
    assert (len(numbers) == 1) == (grouping == "split")


def test_aer_s_counts_give_its_density_matrix_s_energies():
    """The basis changes are perfect here, since their CNOTs are not the noisy gate."""
    run, plan = run_of("routed"), plan_of("routed")
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * 0.01, 2), "noisy")
    prepared = qasm2.loads(liepool.to_qasm(run)).copy_empty_like()
    for step in qasm2.loads(liepool.to_qasm(run)).data:
        qubits = [prepared.find_bit(qubit).index for qubit in step.qubits]
        prepared.cx(*qubits, label="noisy") if step.name == "cx" else prepared.append(step.operation, qubits)
    circuits = [prepared.compose(qasm2.loads(g["qasm"])).measure_all(inplace=False) for g in plan["groups"]]
    device = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=1, max_parallel_threads=1)

    found = run.measure(device.run(circuits, shots=30_000).result().get_counts(), plan)
    energy, checked, acceptance = NoisyRun(run).energies(0.01)
    assert found["energy"] == pytest.approx(energy, abs=4 * found["standard_error"])
    assert found["checked_energy"] == pytest.approx(checked, abs=4 * found["checked_standard_error"])
    assert energy - checked > 10 * found["standard_error"]
    assert found["acceptance"] == pytest.approx(acceptance, abs=0.005)


def test_the_error_bars_are_the_scatter():
    run, plan = run_of("blocks"), plan_of("blocks")
    shots = [np.repeat(list(own), list(own.values())) for own in run.sample(200_000, 0.01, plan=plan)]
    parts = [np.array_split(np.random.default_rng(0).permutation(own), 60) for own in shots]
    found = [
        run.measure([dict(zip(*np.unique(own, return_counts=True), strict=True)) for own in part], plan)
        for part in zip(*parts, strict=True)
    ]
    for kind in ("", "checked_"):
        stated = np.mean([own[f"{kind}standard_error"] for own in found])
        assert np.std([own[f"{kind}energy"] for own in found]) == pytest.approx(stated, rel=0.3)


@pytest.mark.parametrize(("folder", "name"), [("format-3", "pauli-sum"), ("format-6", "for-noise")])
def test_stored_plans_still_serve(tmp_path, folder, name):
    run, plan = shutil.copytree(STORED / folder / name, tmp_path / "run"), STORED / folder / f"{name}-plan.json"
    assert call("sample", run, "--shots", "1e5", "--plan", plan, "--out", tmp_path / "counts.json").returncode == 0
    found = json.loads(call("measure", run, tmp_path / "counts.json", "--plan", plan, "--json").stdout)
    assert found["energy"] == pytest.approx(liepool.load_run(run).energy, abs=4 * found["standard_error"])
    assert (found["acceptance"], found["shots"]) == (1, 100_000)


def test_other_spellings_of_counts(tmp_path):
    run, plan = run_of("blocks"), plan_of("blocks")
    counts = run.sample(2_000, 0.01, plan=plan)
    expected = pytest.approx(run.measure(counts, plan))
    assert run.measure([{hex(int(k, 2)): n for k, n in own.items()} for own in counts], plan) == expected
    assert run.measure([{f"{k[:2]} {k[2:]}": float(n) for k, n in own.items()} for own in counts], plan) == expected
    (tmp_path / "printed.txt").write_text(f"{counts}\r\n", encoding="utf-16")
    assert run.measure(tmp_path / "printed.txt", plan) == expected


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda counts: counts[1:], "has the counts of"),
        (lambda counts: counts[0], "should be a list"),
        (lambda counts: [{"0101": 5}, *counts[1:]], "group 1: '0101' has 4 bits"),
        (lambda counts: [{"0x40": 5}, *counts[1:]], "more bits"),
        (lambda counts: [{"01012x": 5}, *counts[1:]], "not a string of the bits"),
        (lambda counts: [counts[0], {"010101": 0.25}, *counts[2:]], "group 2: the count of '010101'"),
        (lambda counts: [{"010101": -1}, *counts[1:]], "whole number"),
        (lambda counts: [{}, *counts[1:]], "has no shot"),
    ],
)
def test_counts_that_do_not_fit_the_plan(spoil, message):
    run, plan = run_of("blocks"), plan_of("blocks")
    with pytest.raises(liepool.InputError, match=message):
        run.measure(spoil(run.sample(100, plan=plan)), plan)


def test_a_plan_of_another_run_is_refused():
    for other, message in (("reordered", "is not a plan for this run"), ("routed", "is for 7 qubits")):
        with pytest.raises(liepool.InputError, match=message):
            run_of("blocks").sample(100, plan=plan_of(other))


def test_counts_in_another_order_are_noticed(caplog):
    run, plan = run_of("blocks"), plan_of("blocks")
    counts = run.sample(20_000, 0.001, plan=plan)
    run.measure(counts, plan)
    assert not caplog.text
    for spoilt in ([{bits[::-1]: n for bits, n in own.items()} for own in counts], counts[::-1]):
        caplog.clear()
        run.measure(spoilt, plan)
        assert "qubit 0 on the right" in caplog.text


def test_sample_spares_its_inputs(tmp_path):
    run, plan = run_of("blocks"), tmp_path / "plan.json"
    plan.write_text(json.dumps(plan_of("blocks")))
    for out in (plan, run.folder / "summary.json"):
        assert "overwrit" in call("sample", run.folder, "--shots", 99, "--plan", plan, "--out", out).stderr


def test_the_results_of_a_sampler_and_of_a_backend_are_read_as_their_counts(tmp_path):
    run, plan = run_of("blocks"), tmp_path / "plan.json"
    call("shots", run.folder, "--out", plan)
    prepared = qasm2.loads(liepool.to_qasm(run))
    circuits = [prepared.compose(qasm2.loads(group["qasm"])) for group in json.loads(plan.read_text())["groups"]]
    circuits = [circuit.measure_all(inplace=False) for circuit in circuits]

    of_sampler = StatevectorSampler(seed=0).run(circuits, shots=50).result()
    expected = run.measure([own.data.meas.get_counts() for own in of_sampler], plan)
    assert run.measure(of_sampler, plan) == run.measure([own.data.meas for own in of_sampler], plan) == expected
    of_backend = AerSimulator(seed_simulator=0).run(circuits, shots=50).result()
    assert run.measure(of_backend, plan) == run.measure(of_backend.get_counts(), plan)


# Calibrations.


def properties(errors, readout_errors):
    """As IBM writes them."""
    gates = [
        {"gate": "ecr", "qubits": list(pair), "parameters": [{"name": "gate_error", "unit": "", "value": error}]}
        for pair, error in errors.items()
    ]
    gates.append({"gate": "sx", "qubits": [1], "parameters": [{"name": "gate_error", "unit": "", "value": 0.3}]})
    qubits = [[{"name": "T1", "value": 90.0}, {"name": "readout_error", "value": error}] for error in readout_errors]
    return {"backend_name": "tree", "gates": gates, "qubits": qubits}


INFIDELITIES = dict(zip(TREE, (0.001, 0.02, 0.004, 0.03, 0.0), strict=True))
READOUT_ERRORS = [0.2, 0.01, 0.0, 0.03, 0.002, 0.01, 0.02]


def pauli_error(*qubits):
    return 5 / 4 * INFIDELITIES[min(qubits), max(qubits)]


def test_each_edge_and_each_qubit_has_its_own_error(tmp_path):
    run, file = run_of("routed"), tmp_path / "properties.json"
    file.write_text(json.dumps(properties(INFIDELITIES, READOUT_ERRORS)))
    found = json.loads(call("noise", run.folder, "--calibration", file, "--json").stdout)
    energy, checked, _ = NoisyRun(run).energies(pauli_error, READOUT_ERRORS)
    assert found["energy"] == pytest.approx(energy, abs=4 * found["standard_error"])
    assert found["checked_energy"] == pytest.approx(checked, abs=4 * found["checked_standard_error"])
    counts = run.sample(50_000, calibration=file)
    assert_drawn_from(counts, qasm2.loads(liepool.to_qasm(run)), pauli_error, READOUT_ERRORS)


def test_a_run_that_does_not_fit_is_routed_around_broken_gates(caplog):
    run, calibration = run_of("blocks"), properties(INFIDELITIES | {(0, 1): 1, (3, 5): 1.0}, READOUT_ERRORS)
    found = run.noise(calibration=calibration, readout_error=0)
    assert found["rerouted"]
    assert "so it is routed on them" in caplog.text
    device = NoisyRun(run, exported=circuit_on_device(step_of(run), largest_connected(TREE)))
    assert found["cnots"] == device.circuit.count_ops()["cx"] > run.summary["cnots"]
    assert found["energy"] == pytest.approx(device.energies(pauli_error)[0], abs=4 * found["standard_error"])
    with pytest.raises(liepool.InputError, match="no working gate; make the run with --coupling"):
        run.sample(10, calibration=calibration)


def test_what_is_marked_as_not_operational_is_not_used():
    calibration = properties({(0, 1): 0.01, (1, 2): 0.01, (2, 3): 0.01}, [0] * 4)
    off = {"name": "operational", "value": 0}
    calibration["gates"][0]["parameters"].append(off)
    calibration["qubits"][3].append(off)
    assert read_calibration(calibration).gate_errors.keys() == {(1, 2), (2, 1)}


def test_errors_in_per_cent_are_refused():
    calibration = properties({(0, 1): 0.1}, [0, 0])
    calibration["gates"][0]["parameters"][0]["unit"] = "%"
    with pytest.raises(liepool.InputError, match="gate 1: its gate_error has the unit '%'"):
        read_calibration(calibration)


def test_a_graph_with_broken_gates_draws_a_warning(tmp_path, caplog):
    file = tmp_path / "properties.json"
    file.write_text(json.dumps(properties({(0, 1): 0.01, (1, 2): 1}, [0] * 3)))
    assert as_coupling(file) == "0-1,1-2"
    assert "out of order, as on the qubits [1, 2]" in caplog.text


def test_a_target_s_error_is_the_infidelity_that_aer_takes_it_for():
    from qiskit.quantum_info import process_fidelity
    from qiskit_aer.noise.device import basic_device_gate_errors

    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=0)
    found = read_calibration(backend)
    errors = basic_device_gate_errors(target=backend.target, thermal_relaxation=False)
    of_aer = {
        tuple(qubits): 1 - process_fidelity(error.to_quantumchannel()) for gate, qubits, error in errors if gate == "cx"
    }
    assert found.gate_errors == pytest.approx(of_aer | {pair[::-1]: error for pair, error in of_aer.items()})
    assert found.readout_errors[2] == backend.target["measure"][2,].error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"coupling_map": [[0, 1]]}, "is no calibration"),
        (properties({(0, 1): 1.7}, [0, 0]), "the error of ecr on 0 and 1 should be a number from 0 to 1"),
        (properties({(0, 1): 1}, [0, 0]), "no working two-qubit gate"),
        (properties({(0, 1): 0.01}, [0, "1%"]), "measure on 1"),
        (properties({(0, 1): 0.01}, [0, 0]), "needs 6 qubits"),
    ],
)
def test_bad_calibrations(content, message):
    with pytest.raises(liepool.InputError, match=message):
        run_of("blocks").noise(calibration=content)
