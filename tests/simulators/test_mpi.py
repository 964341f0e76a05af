import re
import subprocess

import psutil
import pytest
from support.commands import command, spawn, summary, wait_until
from support.molecules import molecule

import liepool


@pytest.mark.parametrize(("ranks", "hamiltonian"), [(3, "csr"), (2, "matrix-free")])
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


def test_the_death_of_any_rank_ends_the_job_and_it_resumes_on_another_count(xyz, tmp_path):
    options = [
        "run",
        xyz("H10"),
        "--method=ni-ducc",
        "--layers=1",
        "--max-evaluations=30",
        "--tolerance=0",
        "--skip-fci",
    ]
    options += ["--checkpoint-seconds=0", "--out", tmp_path / "cut"]
    checkpoint = tmp_path / "cut" / "checkpoint.npz"
    for count, victim in ((3, "2"), (2, "0")):
        before = checkpoint.stat().st_mtime_ns if checkpoint.exists() else None
        with subprocess.Popen(command(*options, ranks=count), stdout=subprocess.DEVNULL) as launcher:
            try:
                wait_until(lambda before=before: checkpoint.exists() and checkpoint.stat().st_mtime_ns != before)
                family = {
                    process: process.environ() for process in psutil.Process(launcher.pid).children(recursive=True)
                }
                ranks = {found.get("PMI_RANK", found.get("OMPI_COMM_WORLD_RANK")): p for p, found in family.items()}
                ranks[victim].kill()
                assert launcher.wait(60) != 0
                wait_until(
                    lambda other=ranks["1"]: not other.is_running() or other.status() == psutil.STATUS_ZOMBIE, 30
                )
            finally:
                launcher.kill()
    assert "resuming from step" in spawn(*options, ranks=4).stderr
    integrals = tmp_path / "cut" / "integrals.fcidump"
    pool = liepool.read_pool(tmp_path / "cut" / "run_pool.txt")
    whole = liepool.run(integrals, "ni-ducc", pool=pool, layers=1, max_evaluations=30, tolerance=0, skip_fci=True)
    assert liepool.load_run(tmp_path / "cut").ansatz == whole.ansatz
