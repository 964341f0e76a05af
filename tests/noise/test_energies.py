"""Noisy energies, against Aer's density matrix of the exported circuit."""

import functools
import json
import random
import shutil

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support.commands import call
from support.molecules import ROOT, molecule
from support.noisy_device import NoisyRun

import liepool
from liepool.noise import estimate, states
from liepool.noise.options import NoiseOptions
from liepool.pools.blocks import families
from liepool.pools.target import Target
from liepool.runs.noise import NoiseStudy

TREE = "1-2,2-3,2-4,4-5,4-6"


def fixed(generators, scale=0.4):
    """A user's method, which yields these generators at random angles."""

    def method(meter):
        size = sum(len(getattr(generator, "classes", "1")) for generator in generators)
        yield generators, np.random.default_rng(0).normal(scale=scale, size=size)

    return method


def every_shape(name, **options):
    loaded = molecule(name, **options)
    rng, kinds = random.Random(0), families(Target(loaded.qubits, tuple(loaded.integrals.symmetries)), True)
    blocks = [
        kind.block(rng.randrange(len(kind.flips)), rng.randrange(1 << len(kind.chains[0])), shape)
        for kind in kinds
        for shape in range(len(kind.shapes))
    ]
    rng.shuffle(blocks)
    return loaded, fixed(blocks)


def ising(scale=1.0, qubits=5):
    terms = [("XX", [k, k + 1], scale) for k in range(qubits - 1)] + [("Z", [k], 0.9 * scale) for k in range(qubits)]
    return liepool.load_hamiltonian(SparsePauliOp.from_sparse_list([*terms, ("", [], 7 * scale)], qubits))


RUNS = {
    "every shape": lambda: liepool.run(*every_shape("H3", spin=1)),
    "every shape, routed": lambda: liepool.run(*every_shape("H3", spin=1), coupling="line"),
    "blocks": lambda: liepool.run(molecule("H4 short"), "block-adapt", target_error=8e-4),
    "blocks on a tree": lambda: liepool.run(molecule("H3", spin=1), "block-adapt", target_error=1e-3, coupling=TREE),
    "for noise": lambda: liepool.run(molecule("H4 short"), "block-adapt", target_error=8e-4, gate_error=1e-6),
    "published doubles": lambda: liepool.run(molecule("H3", spin=1), "uccsd"),
    "exchanges": lambda: liepool.run(molecule("H4 short"), "ceo-adapt", max_parameters=4),
    "reordered": lambda: liepool.run(molecule("H4"), "tups", layers=1, restarts=0),
    "selected": lambda: liepool.run(molecule("H3", spin=1), "mb-adapt", simulator="selected", target_error=1e-3),
    "spins on a line": lambda: liepool.run(ising(), "mb-adapt", target_error=1e-3, coupling="line"),
    "a broken symmetry": lambda: liepool.run(molecule("H2"), fixed(["YXXX", "YIXI", "IXIY"])),
}


@functools.cache
def run_of(kind):
    return RUNS[kind]()


def last_step(run, gate_error, **options):
    return NoiseStudy(run, NoiseOptions(gate_error=gate_error, **options)).energies(len(run.trace) - 1, gate_error)


def assert_agrees(found, device, gate_error, readout_errors=0.0):
    energy, checked, acceptance = device.energies(gate_error, readout_errors)
    _, folded, folded_acceptance = device.energies(gate_error, readout_errors, folding=3)
    for name, expected in (("", energy), ("checked_", checked), ("mitigated_", (3 * checked - folded) / 2)):
        assert abs(found[f"{name}energy"] - expected) <= 4 * found[f"{name}standard_error"] + 1e-9, name
    assert found["standard_error"] <= 0.01 * abs(found["energy"] - found["noiseless_energy"])
    assert found["checked_standard_error"] <= 0.01 * abs(found["checked_energy"] - found["noiseless_energy"])
    assert found["acceptance"] == pytest.approx(acceptance, rel=0.05)
    assert 1 - found["acceptance"] == pytest.approx(1 - acceptance, rel=0.05)
    assert found["checked_shot_factor"] == pytest.approx(1 / acceptance, rel=0.05)
    factor = (1.5 / acceptance**0.5 + 0.5 / folded_acceptance**0.5) ** 2
    assert found["mitigated_shot_factor"] == pytest.approx(factor, rel=0.05)


@pytest.mark.parametrize("kind", RUNS)
def test_the_energies_and_the_susceptibilities_are_aer_s(kind):
    run = run_of(kind)
    device, gate_error = NoisyRun(run), min(0.02, 0.7 / run.summary["cnots"])
    found = last_step(run, gate_error)
    assert_agrees(found, device, gate_error)
    assert found["cnots"] == device.circuit.count_ops()["cx"]

    step = 1e-7
    slopes = (np.array(device.energies(step)[:2]) - device.energies(0.0)[0]) / step
    assert [found["susceptibility"], found["checked_susceptibility"]] == pytest.approx(slopes, rel=3e-4)
    assert found["susceptibility_standard_error"] == 0


def test_only_the_symmetries_that_the_circuit_keeps_are_checked():
    assert len(molecule("H2").integrals.symmetries) == 3
    assert last_step(run_of("a broken symmetry"), 0.01)["symmetries"] == 2


@pytest.mark.parametrize(("gate_error", "readout_error"), [(0.0, 0.01), (0.01, 0.03), (0.3, 0.0), (15 / 16, 0.5)])
def test_misread_bits_and_heavy_noise(gate_error, readout_error):
    run = run_of("blocks on a tree")
    assert_agrees(last_step(run, gate_error, readout_error=readout_error), NoisyRun(run), gate_error, readout_error)


@pytest.mark.parametrize("lists_single_faults", [True, False])
def test_the_standard_errors_are_honest_when_few_trajectories_are_simulated(monkeypatch, lists_single_faults):
    monkeypatch.setattr(estimate, "_CHEAP_WORK", 0)
    monkeypatch.setattr(estimate, "_LISTED_PER_MEMBER", int(lists_single_faults))
    run = run_of("blocks")
    device, names = NoisyRun(run), ("energy", "checked_energy", "mitigated_energy", "checked_susceptibility")
    (energy, checked, _), folded = device.energies(0.01), device.energies(0.01, folding=3)[1]
    expected = energy, checked, (3 * checked - folded) / 2, (device.energies(1e-7)[1] - run.energy) / 1e-7
    errors = ("standard_error", "checked_standard_error", "mitigated_standard_error", f"{names[3]}_standard_error")
    samples = [last_step(run, 0.01, seed=seed, precision=0.03) for seed in range(50)]
    for name, error, right in zip(names, errors, expected, strict=True):
        deviations = np.array([(found[name] - right) / found[error] for found in samples])
        assert abs(deviations.mean()) < 0.55, name
        assert 0.7 < deviations.std() < 1.4, name


@pytest.mark.parametrize("gate_error", [1e-5, 1e-3])
def test_the_standard_error_covers_rare_pairs_of_faults_that_pass_the_check(gate_error):
    run = run_of("for noise")
    right = NoisyRun(run).energies(gate_error)[1]
    samples = [last_step(run, gate_error, seed=seed) for seed in range(30)]
    deviations = np.array([(found["checked_energy"] - right) / found["checked_standard_error"] for found in samples])
    assert abs(deviations).max() < 4
    assert 0.6 < deviations.std() < 1.5


@pytest.mark.parametrize("kind", ["every shape, routed", "published doubles", "spins on a line"])
def test_selected_determinants_give_what_all_amplitudes_give(monkeypatch, kind):
    monkeypatch.setattr(estimate, "_CHEAP_WORK", 0)
    dense = last_step(run_of(kind), 0.003, precision=0.2)
    monkeypatch.setattr(states, "ALWAYS_DENSE", -1)
    monkeypatch.setattr(states, "available_memory", lambda: 0)
    assert last_step(run_of(kind), 0.003, precision=0.2) == pytest.approx(dense, rel=1e-7)


def test_a_truncated_state_is_close_or_refused(monkeypatch, caplog):
    run = liepool.run(molecule("H8"), "fermionic-adapt", max_parameters=30, batch=30, skip_fci=True)
    monkeypatch.setattr(estimate, "_CHEAP_WORK", 0)
    dense = last_step(run, 1e-4, precision=0.03)
    monkeypatch.setattr(states, "ALWAYS_DENSE", -1)
    monkeypatch.setattr(states, "available_memory", lambda: 0)
    monkeypatch.setattr(states, "_MIN_DETERMINANTS", 0)
    truncated = last_step(run, 1e-4, precision=0.03)
    assert truncated["checked_energy"] != dense["checked_energy"]
    assert abs(truncated["checked_energy"] - dense["checked_energy"]) < dense["checked_standard_error"]

    monkeypatch.setattr(states, "MAX_DETERMINANTS", 2)
    with pytest.raises(liepool.InputError, match=r"2 determinants lose .* cannot be simulated"):
        last_step(run, 1e-4)


def test_a_run_s_truncation_error_is_removed_or_stated(monkeypatch, caplog):
    run = liepool.run(ising(qubits=10), "mb-adapt", simulator="selected", max_determinants=300, max_parameters=20)
    right = NoisyRun(run).energies(0.0)[0]
    assert abs(run.energy - right) > 1e-4
    found = last_step(run, 1e-5)
    assert (found["noiseless_energy"], found["truncation_error"]) == (pytest.approx(right, abs=1e-9), 0)

    monkeypatch.setattr(states, "ALWAYS_DENSE", -1)
    monkeypatch.setattr(states, "available_memory", lambda: 0)
    found = last_step(run, 1e-5, precision=0.1)
    assert (found["noiseless_energy"], found["truncation_error"]) == (run.energy, run.summary["truncation_error"])
    assert "share the run's truncation error" in caplog.text


def test_more_qubits_than_a_word_holds():
    """The idle qubits change nothing, so the answer is that of the five that are used."""
    wide, places = 70, [3, 62, 63, 64, 69]
    strings = ["YXIII", "IXYII", "IIZYX", "YIIXI"]

    def spread(letters):
        return "".join(dict(zip(places, letters, strict=True)).get(qubit, "I") for qubit in range(wide))

    terms = [(spread(str(string))[::-1], value) for string, value in ising().terms().items()]
    options = {"skip_fci": True, "simulator": "selected"}
    wide_sum = liepool.load_hamiltonian(SparsePauliOp.from_list(terms), "0" * wide)
    run = liepool.run(wide_sum, fixed([*map(spread, strings)]), **options)
    narrow = liepool.run(liepool.load_hamiltonian(liepool.hamiltonian_to("qiskit", ising()), "00000"), fixed(strings))
    assert_agrees(run.noise(0.03), NoisyRun(narrow), 0.03)
    used = {"".join(bits[::-1][qubit] for qubit in places)[::-1]: n for bits, n in run.sample(500, 0.03).items()}
    assert used.keys() <= {f"{k:05b}" for k in range(32)}
    assert max(used, key=used.get) == "00000"


def test_a_check_that_next_to_no_shot_passes_gives_no_energy(monkeypatch):
    monkeypatch.setattr(estimate, "_MAX_POPULATION", 2**13)
    fields = SparsePauliOp.from_sparse_list([("Z", [k], 1) for k in range(30)] + [("XX", [0, 1], 1)], 30)
    run = liepool.run(liepool.load_hamiltonian(fields, "1" * 30), fixed(["XY" + "Z" * 28]), skip_fci=True)
    found = run.noise(0.5)
    assert found["checked_energy"] is found["mitigated_energy"] is None
    assert found["energy"] > run.energy + 10
    json.dumps(found, allow_nan=False)


@pytest.mark.parametrize(("kind", "gate_error"), [("blocks", 1e-3), ("for noise", 4e-3), ("spins on a line", 0.01)])
def test_the_best_step_is_that_of_a_look_at_all(kind, gate_error):
    run = run_of(kind)
    found = run.noise(gate_error)
    energies = np.array([NoisyRun(run, step).energies(gate_error)[:2] for step in range(len(run.trace))])
    errors = energies - run.summary["fci_energy"]
    assert 0 < errors[:, 0].argmin() < len(errors) - 1 or 0 < errors[:, 1].argmin() < len(errors) - 1
    assert errors[found["best_step"], 0] < 1.01 * errors[:, 0].min()
    assert errors[found["checked_best_step"], 1] < 1.01 * errors[:, 1].min()
    assert run.noise(gate_error, step=2)["energy"] == pytest.approx(energies[2, 0], abs=0.03 * errors[2, 0])


@pytest.mark.parametrize(("scale", "readout_error"), [(1.0, 0.0), (1.0, 2e-5), (1.5e-3, 0.0)])
def test_at_the_tolerable_error_the_best_step_is_just_accurate(caplog, scale, readout_error):
    """In a small unit it lies far past the linear regime."""
    run = liepool.run(ising(scale), "mb-adapt", batch=2, target_error=1e-4 * scale)
    found = run.noise(1e-3, readout_error=readout_error)
    assert ("1.6e-3 says little" in caplog.text) == (scale < 1)
    devices = [NoisyRun(run, step) for step in run.trace.query("error < 1.6e-3").iteration]
    for column, name in enumerate(("tolerable_error", "checked_tolerable_error")):
        lowest = min(device.energies(found[name], readout_error)[column] for device in devices)
        error = lowest - run.summary["fci_energy"]
        assert error == pytest.approx(1.6e-3, rel=0.04) or (error < 1.6e-3 and found[name] == 15 / 16)


def test_no_tolerable_error_without_an_accurate_step():
    assert run_of("exchanges").noise(1e-3)["tolerable_error"] is None
    assert run_of("blocks").noise(1e-3, readout_error=0.01)["tolerable_error"] is None


def test_no_noise_and_no_gates():
    run = run_of("blocks")
    assert (run.noise(0)["mitigated_energy"], run.noise(0)["standard_error"]) == (run.energy, 0)
    assert run.noise(0.1, step=0)["checked_energy"] == pytest.approx(run.summary["hf_energy"])


def test_the_command_is_seeded_and_has_the_method_s_figures():
    run = run_of("blocks")
    done = call("noise", run.folder, "--gate-error", 0.01, "--seed", 3, "--json")
    assert json.loads(done.stdout) == run.noise(0.01, seed=3) != run.noise(0.01, seed=4)
    assert "not modelled" in call("noise", run.folder, "--gate-error", 0.01).stdout


@pytest.mark.parametrize("stored", ["format-1/finished", "format-3/pauli-sum", "format-4/selected"])
def test_runs_of_earlier_releases(tmp_path, stored):
    run = liepool.load_run(shutil.copytree(ROOT / "tests" / "stored" / stored, tmp_path / "run"))
    found = run.noise(1e-3)
    assert found["energy"] == pytest.approx(NoisyRun(run).energies(1e-3)[0], abs=4 * found["standard_error"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give a gate error"),
        (["--gate-error", 1.5], "--gate-error: should be less than or equal to 0.9375"),
        (["--gate-error", "nan"], "--gate-error"),
        (["--gate-error", 0.1, "--readout-error", -1], "--readout-error"),
        (["--gate-error", 0.1, "--step", 99], "no step 99"),
        (["--gate-error", 0.1, "--calibration", "none.json"], "one of the two"),
    ],
)
def test_refusals(options, message):
    done = call("noise", run_of("blocks").folder, *options)
    assert done.returncode == 2
    assert message in done.stderr
