import errno
import os
import random
import shutil
import signal
import subprocess
import time

import psutil
import pytest
from support.commands import command, spawn, summary, wait_until
from support.molecules import molecule

import liepool
from liepool.system.files import locked

RUNS = [
    ("ni-ducc", {"layers": 1, "tolerance": 0, "max_evaluations": 300, "contents": "core", "symmetries": "spin"}),
    ("mb-adapt", {"batch": 1, "target_error": 1e-4}),
    ("mb-adapt", {"selection": "gain", "max_evaluations": 3000}),
    ("mb-adapt", {"preset": "paper", "max_evaluations": 600}),
    ("ceo-adapt", {}),
    ("block-adapt", {"target_error": 1e-6}),
    ("tups", {"target_error": 1e-5, "prune": True}),
]


def results(folder):
    return [(folder / name).read_bytes() for name in ("ansatz.csv", "trace.csv")], summary(folder)["evaluations"]


def interrupt(evaluations, after, *arguments, **options):
    evaluations["stop_at"] = evaluations["done"] + after
    with pytest.raises(KeyboardInterrupt):
        liepool.run(molecule("H4 stretched"), *arguments, **options)


@pytest.mark.parametrize(("method", "options"), RUNS)
def test_interruptions_inside_an_optimisation_cost_no_evaluation_and_change_no_bit(
    tmp_path, evaluations, method, options
):
    options = options | {"amplitudes": "mp2"}
    liepool.run(molecule("H4 stretched"), method, tmp_path / "whole", **options)
    needed = evaluations["done"]
    for _ in range(7):
        interrupt(evaluations, needed // 8, method, tmp_path / "cut", **options)
    liepool.run(molecule("H4 stretched"), method, tmp_path / "cut", **options)
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
    assert evaluations["done"] == 2 * needed


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[: len(raw) // 2], lambda raw: b"", lambda raw: raw[:300] + b"?!" + raw[302:]]
)
def test_a_torn_checkpoint_falls_back_to_the_one_before(tmp_path, evaluations, damage):
    liepool.run(molecule("H4 stretched"), "ni-ducc", tmp_path / "whole")
    needed = evaluations["done"]
    for _ in range(2):
        interrupt(evaluations, 10, "ni-ducc", tmp_path / "cut")
    newest = tmp_path / "cut" / "checkpoint.npz"
    newest.write_bytes(damage(newest.read_bytes()))
    liepool.run(molecule("H4 stretched"), "ni-ducc", tmp_path / "cut")
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
    assert evaluations["done"] == 2 * needed + 10


def test_a_full_disk_loses_nothing_earlier(tmp_path, evaluations, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    interrupt(evaluations, 10, "ni-ducc", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(liepool.InputError, match=r"checkpoint\.npz: cannot be written: No space left"):
        liepool.run(molecule("H4 stretched"), "ni-ducc", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_other_inputs_are_refused_and_overwrite_nothing(tmp_path):
    liepool.run(molecule("H2"), "ni-ducc", tmp_path, layers=1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, options, cause in (("H2", {"layers": 2}, "layers was 1"), ("H4", {"layers": 1}, "another molecule")):
        with pytest.raises(liepool.InputError, match=cause):
            liepool.run(molecule(name), "ni-ducc", tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert liepool.run(molecule("H4"), "ni-ducc", tmp_path, layers=1, replace=True).summary["qubits"] == 8


def test_files_and_checkpoints_from_elsewhere_are_left_alone(tmp_path):
    (tmp_path / "trace.csv").write_text("mine")
    with pytest.raises(liepool.InputError, match=r"already holds a trace\.csv"):
        liepool.run(molecule("H2"), "ni-ducc", tmp_path)
    first, second = (liepool.run(molecule("H2"), "ni-ducc", tmp_path / str(layers), layers=layers) for layers in (1, 2))
    (second.folder / "summary.json").unlink()
    shutil.copy(first.folder / "checkpoint.npz", second.folder)
    with pytest.raises(liepool.InputError, match="belongs to a run with other inputs"):
        liepool.run(molecule("H2"), "ni-ducc", second.folder, layers=2)


def test_a_finished_run_is_left_as_it_is_and_never_eats_its_input(tmp_path):
    first = liepool.run(molecule("LiH"), "ni-ducc", tmp_path, max_evaluations=3)
    assert liepool.run(molecule("LiH"), "ni-ducc", tmp_path, max_evaluations=3, hamiltonian="matrix-free") == first
    with pytest.raises(liepool.InputError, match="is an input"):
        liepool.run(tmp_path / "integrals.fcidump", "ni-ducc", tmp_path, frozen_core=1, replace=True)


def test_bases_with_the_same_exponents_are_other_inputs():
    assert molecule("H2", basis="cc-pvdz").fingerprint != molecule("H2", basis="cc-pvdz-dk").fingerprint


def test_a_held_lock_refuses_and_a_stale_one_does_not(tmp_path):
    with (
        locked(tmp_path),
        pytest.raises(liepool.InputError, match="another liepool"),
    ):
        liepool.run(molecule("H2"), "ni-ducc", tmp_path)
    assert (tmp_path / ".lock").exists()
    assert abs(liepool.run(molecule("H2"), "ni-ducc", tmp_path).error) < 1e-9


def test_twenty_random_kills_with_changing_ranks_end_at_the_undisturbed_result(xyz, tmp_path):
    assert spawn("integrals", xyz("H6 short"), "--out", tmp_path).returncode == 0
    options = ["run", tmp_path / "integrals.fcidump", "--fci", tmp_path / "fci.json", "--method=mb-adapt", "--batch=1"]
    options += ["--max-evaluations=25000"]
    assert spawn(*options, "--out", tmp_path / "whole").returncode == 0
    chance, checkpoint = random.Random(0), tmp_path / "cut" / "checkpoint.npz"

    def saved():
        try:
            return checkpoint.stat().st_mtime_ns
        except FileNotFoundError:
            return None

    for kill in range(20):
        ranks, before = (1, 1, 2, 1, 3)[kill % 5], saved()
        number = chance.choice([signal.SIGTERM, signal.SIGKILL]) if kill else signal.SIGINT
        arguments = command(*options, "--checkpoint-seconds=0", "--out", tmp_path / "cut", ranks=ranks)
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
            if kill % 10 != 6:  # Those come during the start-up.
                wait_until(lambda before=before: saved() != before or process.poll() is not None)
            time.sleep(chance.uniform(0, 0.08))
            assert process.poll() is None, process.stdout.read()
            family = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(number)
            output = process.communicate(timeout=100)[0]
        psutil.wait_procs(family, timeout=0.2)
        assert "Traceback" not in output
        assert not (tmp_path / "cut" / "summary.json").exists()
        if not kill:
            assert (process.returncode, "the same command resumes" in output) == (130, True)
    done = spawn(*options, "--out", tmp_path / "cut", ranks=2)
    assert "resuming from step" in done.stderr
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
