import numpy as np
import pytest
from support.commands import HOST_GPU, spawn, summary
from support.molecules import integrals, molecule, some_blocks

import liepool
from liepool.problems.molecular import Molecular
from liepool.simulators import choice, demand, surrogate
from liepool.simulators.base import Evaluation, Objective, PastEnergy
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import SimulatorOptions


@pytest.fixture(scope="module")
def around():
    """A simulator whose surrogate holds few determinants, a circuit, its angles, and the circuit as a model there."""
    problem, blocks = Molecular(integrals("H6 short")), some_blocks(integrals("H6 short"), 30)
    exact = choice.simulator_for(problem, blocks, objective=Objective(rotates_orbitals=True))
    few = choice.simulator_for(problem, blocks, wanted=SimulatorOptions(simulator="selected", max_determinants=480))
    simulator, circuit = surrogate.WithSurrogate(exact, few), exact.compile(blocks)
    anchor = 0.1 * np.random.default_rng(0).normal(size=circuit.size)
    history = [PastEnergy(0.0, 0, None)] * 2
    return simulator, circuit, anchor, simulator.local_model(circuit, anchor, anchor, history, 1e-3)


def test_a_model_is_exact_to_first_order(around):
    simulator, circuit, anchor, model = around
    modelled, true = (simulator.evaluate(own, anchor) for own in (model, circuit))
    assert (modelled.uncertainty > 1e-5, true.uncertainty) == (True, 0)
    assert np.allclose(np.hstack(modelled[:3]), np.hstack(true[:3]), 0, 1e-12)
    near = anchor + 0.005 * np.random.default_rng(1).normal(size=len(anchor))
    modelled_near, true_near = (simulator.evaluate(own, near) for own in (model, circuit))
    assert abs(modelled_near.objective - true_near.objective) < modelled.uncertainty / 20
    error = np.linalg.norm(modelled_near.gradient - true_near.gradient)
    assert error < 0.5 * np.linalg.norm(true_near.gradient - true.gradient)


def test_its_gradient_is_that_of_its_objective_after_pruning_too(around):
    simulator, circuit, anchor, model = around
    kept = np.arange(len(anchor)) < circuit.starts[-3]
    shorter = simulator.compile(circuit.generators[:-2])._replace(forecast=model.forecast._replace(kept=kept))
    angles, step = anchor[kept], 1e-5 * np.random.default_rng(2).normal(size=kept.sum())
    difference = simulator.energies(shorter, angles + step)[1] - simulator.energies(shorter, angles - step)[1]
    assert difference == pytest.approx(2 * simulator.evaluate(shorter, angles).gradient @ step, abs=1e-11)
    assert simulator.energies(shorter, angles) == simulator.energies(model, anchor * kept)


@pytest.fixture
def modelled(monkeypatch):
    """Gives a small molecule's model room. Counts its evaluations, tilts them, and interrupts at `stop_at`."""
    monkeypatch.setattr(surrogate, "_SHARE_OF_SECTOR", 2)
    counter, evaluate = {"done": 0, "stop_at": None, "tilt": 0.0}, surrogate._Model.evaluate

    def counted(self, angles, kept):
        counter["done"] += 1
        if counter["done"] == counter["stop_at"]:
            raise KeyboardInterrupt
        energy, objective, gradient, uncertainty = evaluate(self, angles, kept)
        tilted = counter["tilt"] * (angles.sum() - self._anchor.sum())
        return Evaluation(energy + tilted, objective + tilted, gradient + counter["tilt"], uncertainty)

    monkeypatch.setattr(surrogate._Model, "evaluate", counted)
    return counter


def run(out, **options):
    return liepool.run(molecule("H6 short"), "block-adapt", out, target_error=0.03, **options)


@pytest.mark.parametrize("tilt", [0.0, 0.3], ids=["good", "misleading"])
def test_a_run_reports_exact_energies_that_fall_whatever_its_model_says(tmp_path, modelled, tilt):
    modelled["tilt"] = tilt
    found = run(tmp_path, surrogate=True)
    assert modelled["done"] > 20
    assert (found.summary["stop_reason"], found.error < 0.03) == ("target_error", True)
    assert (np.diff(found.trace["energy"]) < 0).all()
    strings, angles = zip(*found.ansatz, strict=True)
    replayed = liepool.Simulator(tmp_path / "integrals.fcidump", strings).energy(angles)
    assert replayed == pytest.approx(found.energy, abs=1e-10)


def test_it_resumes_from_within_a_model_and_has_none_on_a_small_sector(tmp_path, modelled):
    assert (run(tmp_path / "plain").summary["settings"]["surrogate"], modelled["done"]) == (False, 0)
    run(tmp_path / "whole", surrogate=True)
    modelled["stop_at"] = modelled["done"] * 3 // 2
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "cut", surrogate=True)
    run(tmp_path / "cut", surrogate=True)
    assert (tmp_path / "cut" / "trace.csv").read_bytes() == (tmp_path / "whole" / "trace.csv").read_bytes()


@pytest.mark.parametrize(("ranks", "device"), [(2, "cpu"), (1, "cuda")])
def test_ranks_and_a_gpu_run_the_same_algorithm(ranks, device, xyz, tmp_path):
    options = {"max_parameters": 8, "inner_iterations": 4, "step_factor": 4}
    expected, other = (liepool.run(molecule("BeH2 bent"), "block-adapt", surrogate=s, **options) for s in (True, False))
    words = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    words += ["--method=block-adapt", "--surrogate", f"--device={device}", "--out", tmp_path / "out"]
    done = spawn("run", xyz("BeH2 bent"), *words, ranks=ranks, env={"PYTHONPATH": HOST_GPU})
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["energy"] == pytest.approx(expected.energy, abs=1e-7)
    assert abs(other.energy - expected.energy) > 1e-5


def test_a_job_without_room_for_the_model_is_refused(monkeypatch):
    alone = Estimate.of(Molecular(integrals("H8")), 13).memory("matrix-free")
    monkeypatch.setattr(demand, "available_memory", lambda: alone + 1000)
    with pytest.raises(liepool.InputError, match="use --no-surrogate"):
        liepool.run(molecule("H8"), "block-adapt", surrogate=True)
