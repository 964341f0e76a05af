"""Runs on Qiskit's samplers: Aer, a fake IBM backend, and stand-ins that fail."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit_aer import AerSimulator
from support.estimation import Aer, case
from support.molecules import molecule

import liepool
from liepool.estimation import jobs
from liepool.simulators.dense.simulator import DenseSimulator


def h2_on(sampler, out=None, **options):
    return liepool.run(molecule("H2"), "mb-adapt", out, simulator=sampler, **{"shots": 12_000} | options)


def failing_at(*numbers):
    waiting = set(numbers)

    def before_job(number):
        if number in waiting:
            waiting.remove(number)
            raise RuntimeError("the queue is closed")

    return before_job


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    sampler = Aer()
    return h2_on(sampler, tmp_path_factory.mktemp("whole")), sampler


def test_h2_on_aer(whole):
    run, sampler = whole
    assert run.error < 1.6e-3
    assert 10_000 < run.summary["shots"] == sampler.paid <= 12_000
    assert max(len(pubs) for pubs, _ in sampler.jobs) > 1
    assert len(list((run.folder / "jobs").iterdir())) == len(sampler.jobs)


def test_only_the_counts_steer_it(whole, monkeypatch):
    for name in ("energies", "evaluate", "pool_gradients"):
        monkeypatch.setattr(DenseSimulator, name, None)
    observe = DenseSimulator.observe
    monkeypatch.setattr(DenseSimulator, "observe", lambda *arguments: observe(*arguments)._replace(energy=-1.0))
    assert h2_on(Aer()).ansatz == whole[0].ansatz


def test_a_failed_job_or_a_crash_wastes_no_shot(whole, tmp_path):
    sampler = Aer(failing_at(7, 20))
    for _ in range(2):
        with pytest.raises(liepool.InputError, match=r"the queue is closed.*the same call goes on"):
            h2_on(sampler, tmp_path)
    for checkpoint in tmp_path.glob("checkpoint*"):  # As if the process had been killed before it wrote any.
        checkpoint.unlink()
    assert h2_on(sampler, tmp_path).ansatz == whole[0].ansatz
    assert sampler.paid == whole[1].paid


def test_a_run_without_a_folder_keeps_what_it_has_paid_for(whole, caplog):
    sampler = Aer(failing_at(5))
    with pytest.raises(liepool.InputError):
        h2_on(sampler)
    kept = Path(re.search("out='(.*)'", caplog.text)[1])
    assert h2_on(sampler, kept).ansatz == whole[0].ansatz
    assert sampler.paid == whole[1].paid
    shutil.rmtree(kept.parent)


def test_a_job_that_was_under_way_is_fetched_from_its_service(tmp_path):
    sent = {}

    class Remote(Aer):
        backend = SimpleNamespace(service=SimpleNamespace(job=sent.__getitem__))

        def run(self, pubs, *, shots=None):
            result = super().run(pubs, shots=shots).result()
            sent["id"] = SimpleNamespace(result=lambda: result, errored=lambda: False, cancelled=lambda: False)
            return SimpleNamespace(job_id=lambda: "id", result=_interrupt)

    sampler = Remote()
    pubs = [jobs.Pub("one qubit", _measured_one, np.zeros(0), 8)]
    with pytest.raises(KeyboardInterrupt):
        jobs.Jobs(sampler, tmp_path, "run").counts(pubs, 0)
    (found,) = jobs.Jobs(sampler, tmp_path, "run").counts(pubs, 0)
    assert (found.bits.tolist(), found.counts.tolist(), len(sampler.jobs)) == ([1], [8], 1)


def _interrupt():
    raise KeyboardInterrupt


def _measured_one():
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    return circuit


def test_jobs_keep_within_their_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_JOB_SHOTS", 64)
    monkeypatch.setattr(jobs, "MAX_JOB_CIRCUITS", 3)
    sampler, shots = Aer(), [200, 2, 2, 2, 2, 32, 32, 32, 64]
    pubs = [jobs.Pub("one qubit", _measured_one, np.zeros(0), own) for own in shots]
    assert [found.counts.sum() for found in jobs.Jobs(sampler, tmp_path, "run").counts(pubs, 0)] == shots
    assert all(len(sent) <= 3 and len(sent) * own <= 64 for sent, own in sampler.jobs)


def test_saved_counts_are_checked(whole, tmp_path):
    shutil.copytree(whole[0].folder, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("check*", "summary*"))
    first = next((tmp_path / "jobs").glob("0-0-*"))
    first.write_text(json.dumps({"format": 1, "counts": [{"0011": 1}]}))
    with pytest.raises(liepool.InputError, match=f"{first.name}: does not hold .* delete it to pay"):
        h2_on(Aer(), tmp_path)


def test_a_sampler_that_ignores_the_shots_is_refused(tmp_path):
    class Fixed(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            return super().run(pubs, shots=4096)

    with pytest.raises(liepool.InputError, match="did not give"):
        h2_on(Fixed(), tmp_path)


def test_a_fake_ibm_backend_gets_only_its_own_gates(tmp_path):
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    backend, sent = FakeManilaV2(), []

    class Watched(SamplerV2):
        def run(self, pubs, *, shots=None):
            sent.extend(circuit for circuit, _ in pubs)
            return super().run(pubs, shots=shots)

    own = case("spins")
    simulator = own.simulator(tmp_path, Watched(backend))
    circuit = simulator.compile(own.generators[:2])
    (energy,), (error,) = simulator.estimate(simulator.energy_experiment(40_000), circuit, own.angles[:2], 0)
    assert abs(energy - simulator.energies(circuit, own.angles[:2]).objective) < 0.2 + 4 * error
    steps = [(step.name, [one.find_bit(qubit).index for qubit in step.qubits]) for one in sent for step in one.data]
    assert all(name == "barrier" or backend.target.instruction_supported(name, tuple(on)) for name, on in steps)
    assert {json.loads(path.read_text())["backend"] for path in tmp_path.iterdir()} == {"fake_manila"}


@pytest.mark.parametrize(
    ("sampler", "options", "cause"),
    [
        (AerSimulator(), {}, "is a backend"),
        (StatevectorEstimator(), {}, "should be auto, exact, selected or a Qiskit SamplerV2"),
        (StatevectorSampler, {}, "should be auto, exact, selected or a Qiskit SamplerV2"),
        (StatevectorSampler(), {"shots": None}, "needs a budget"),
        (StatevectorSampler(), {"gate_error": 1e-3}, "brings its own noise"),
    ],
)
def test_refusals(sampler, options, cause):
    with pytest.raises(liepool.InputError, match=cause):
        h2_on(sampler, **options)


def test_simulated_shots_never_mix_with_a_samplers(whole):
    with pytest.raises(liepool.InputError, match="another source of shots"):
        h2_on("auto", whole[0].folder)


def test_jobs_stay_in_the_runs_folder_when_a_method_moves_away(tmp_path, monkeypatch):
    def wandering(meter):
        monkeypatch.chdir(tmp_path / "elsewhere")
        meter.energy(["YIXI"], [0.1], shots=300)  # It breaks a symmetry, so the simulator is built anew.
        yield [], []

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    liepool.run(molecule("H2"), wandering, "run", simulator=Aer(), shots=1_000)
    assert not list((tmp_path / "elsewhere").iterdir())
    assert list((tmp_path / "run" / "jobs").iterdir())
