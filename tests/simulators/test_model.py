import numpy as np
import pytest
from support.molecules import integrals, molecule, some_blocks

import liepool
from liepool.problems.molecular import Molecular
from liepool.simulators import choice
from liepool.simulators.base import Evaluation, Objective, Outlook
from liepool.simulators.execution import SimulatorOptions
from liepool.simulators.model import Model


@pytest.fixture(scope="module")
def around():
    """An exact simulator, a circuit, its angles, and their model on a guide that holds few determinants."""
    problem, blocks = Molecular(integrals("H6 short")), some_blocks(integrals("H6 short"), 30)
    exact = choice.simulator_for(problem, blocks, objective=Objective(turns_orbitals=True))
    guide = choice.simulator_for(problem, blocks, wanted=SimulatorOptions(simulator="selected", max_determinants=480))
    circuit = exact.compile(blocks)
    anchor = 0.1 * np.random.default_rng(0).normal(size=circuit.size)
    circuit = circuit._replace(outlook=Outlook(tuple(blocks), anchor, 1e-4))
    return exact, circuit, anchor, Model(exact, guide, circuit, anchor)


def test_a_model_is_exact_to_first_order(around):
    exact, circuit, anchor, model = around
    assert model.distance() > 1e-5
    assert np.allclose(np.hstack(model.evaluate(circuit, anchor)), np.hstack(exact.evaluate(circuit, anchor)), 0, 1e-12)
    near = anchor + 0.005 * np.random.default_rng(1).normal(size=len(anchor))
    (_, modelled, slopes), (_, true, true_slopes) = (own.evaluate(circuit, near) for own in (model, exact))
    assert abs(modelled - true) < model.distance() / 20
    assert np.linalg.norm(slopes - true_slopes) < 0.5 * np.linalg.norm(true_slopes - exact.evaluate(circuit, anchor)[2])


def test_its_gradient_is_that_of_its_objective_after_pruning_too(around):
    exact, circuit, anchor, model = around
    kept = np.arange(len(anchor)) < circuit.starts[-3]
    shorter = exact.compile(circuit.generators[:-2])._replace(outlook=circuit.outlook._replace(kept=kept))
    angles, step = anchor[kept], 1e-5 * np.random.default_rng(2).normal(size=kept.sum())
    difference = model.energies(shorter, angles + step)[1] - model.energies(shorter, angles - step)[1]
    assert difference == pytest.approx(2 * model.evaluate(shorter, angles).gradient @ step, abs=1e-11)
    assert model.energies(shorter, angles) == model.energies(circuit, anchor * kept)


@pytest.fixture
def modelled(monkeypatch):
    """Gives small molecules a guide. Counts the model's evaluations, tilts them, and interrupts at `stop_at`."""
    monkeypatch.setattr(choice, "_GUIDED_FROM", 0)
    monkeypatch.setattr(choice, "_GUIDED_SHARE", 2)
    counter, evaluate = {"done": 0, "stop_at": None, "tilt": 0.0}, Model.evaluate

    def counted(self, circuit, angles):
        counter["done"] += 1
        if counter["done"] == counter["stop_at"]:
            raise KeyboardInterrupt
        energy, objective, gradient = evaluate(self, circuit, angles)
        tilted = counter["tilt"] * (angles.sum() - self._anchor.sum())
        return Evaluation(energy + tilted, objective + tilted, gradient + counter["tilt"])

    monkeypatch.setattr(Model, "evaluate", counted)
    return counter


def run(out, **options):
    return liepool.run(molecule("H6 short"), "block-adapt", out, target_error=0.03, **options)


@pytest.mark.parametrize("tilt", [0.0, 0.3], ids=["good", "misleading"])
def test_a_run_reports_exact_energies_that_fall_whatever_its_model_says(tmp_path, modelled, tilt):
    modelled["tilt"] = tilt
    found = run(tmp_path)
    assert modelled["done"] > 20
    assert (found.summary["stop_reason"], found.error < 0.03) == ("target_error", True)
    assert (np.diff(found.trace["energy"]) < 0).all()
    strings, angles = zip(*found.ansatz, strict=True)
    replayed = liepool.Simulator(tmp_path / "integrals.fcidump", strings).energy(angles)
    assert replayed == pytest.approx(found.energy, abs=1e-10)


def test_it_resumes_from_within_a_model_and_has_none_when_asked_to_be_exact(tmp_path, modelled):
    run(tmp_path / "exact", simulator="exact")
    assert modelled["done"] == 0
    run(tmp_path / "whole")
    modelled["stop_at"] = modelled["done"] * 3 // 2
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "cut")
    run(tmp_path / "cut")
    assert (tmp_path / "cut" / "trace.csv").read_bytes() == (tmp_path / "whole" / "trace.csv").read_bytes()
