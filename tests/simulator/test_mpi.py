import re
import subprocess

import psutil
import pytest
from support.commands import command, spawn, summary, wait_until
from support.molecules import molecule

import liepool


@pytest.mark.parametrize(("ranks", "hamiltonian"), [(2, "csr"), (3, "csr"), (1, "matrix-free"), (3, "matrix-free")])
def test_ranks_and_hamiltonians_agree(xyz, tmp_path, ranks, hamiltonian):
    expected = liepool.run(
        molecule("LiH"), "ni-ducc", tmp_path / "alone", layers=2, max_evaluations=15, hamiltonian="csr"
    )
    options = ["--method=ni-ducc", "--layers=2", "--max-evaluations=15", f"--hamiltonian={hamiltonian}"]
    done = spawn("run", xyz("LiH"), *options, "--out", tmp_path / "out", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["energy"] == pytest.approx(expected.energy, abs=1e-10)
    assert summary(tmp_path / "out")["execution"]["ranks"] == ranks
    if hamiltonian == "csr":
        held = [int(count.replace(",", "")) for count in re.findall(r"holds ([\d,]+) of 6,464", done.stderr)]
        assert held == pytest.approx([6464 / ranks] * ranks, rel=0.03)


@pytest.mark.parametrize("method", ["block-adapt", "tups"])
def test_the_methods_for_short_circuits_agree_on_two_ranks(xyz, tmp_path, method):
    expected = liepool.run(molecule("H4"), method, tmp_path / "alone", target_error=1e-3)
    done = spawn("run", xyz("H4"), "--method", method, "--target-error=1e-3", "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["energy"] == pytest.approx(expected.energy, abs=1e-10)


def test_more_ranks_than_rows(xyz, tmp_path):
    done = spawn("run", xyz("H2"), "--method=ni-ducc", "--out", tmp_path / "out", ranks=3)
    assert done.returncode == 0, done.stderr
    assert abs(summary(tmp_path / "out")["error"]) < 1e-10


@pytest.mark.parametrize(("options", "environment"), [(["--ranks=4"], {}), ([], {"SLURM_STEP_NUM_TASKS": 4})])
def test_a_wrong_world_size_is_an_error(xyz, tmp_path, options, environment):
    done = spawn("run", xyz("H2"), "--method=ni-ducc", "--out", tmp_path / "out", *options, env=environment)
    assert done.returncode == 2
    assert "4 MPI ranks were expected, but the world has 1" in done.stderr


def test_bad_input_ends_every_rank_with_one_message(tmp_path):
    done = spawn("run", tmp_path / "absent.xyz", "--method=ni-ducc", "--out", tmp_path / "out", ranks=3)
    assert done.returncode == 2
    assert done.stderr.count("absent.xyz: cannot be read") == 1


def test_a_dead_rank_ends_the_others(xyz, tmp_path):
    options = ["--method=ni-ducc", "--layers=20", "--tolerance=0", "--checkpoint-seconds=0", "--out", tmp_path]
    with subprocess.Popen(command("run", xyz("H8"), *options, ranks=2), stdout=subprocess.DEVNULL) as launcher:
        try:
            wait_until((tmp_path / "checkpoint.npz").exists)
            ranks = {p.environ().get("PMI_RANK"): p for p in psutil.Process(launcher.pid).children(recursive=True)}
            ranks["1"].kill()
            assert launcher.wait(60) != 0
            wait_until(lambda: not ranks["0"].is_running() or ranks["0"].status() == psutil.STATUS_ZOMBIE, 30)
        finally:
            launcher.kill()
