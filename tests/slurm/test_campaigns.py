import shlex
import shutil
import subprocess

import pandas as pd
import pytest
import yaml
from support.commands import BIN, HOST_GPU, call, snakemake, summary, wait_until

import liepool

PROFILE = ["--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1"]
PROFILE += ["--max-status-checks-per-second", "10", "--seconds-between-status-checks", "1"]

CPU_CAMPAIGN = """\
molecules:
  H6: {chain: H6, bond_lengths: 3.0}
runs:
  - {name: shared, method: mb-adapt, target_error: 1.6e-3, nodes: 2, ranks: 3}
  - {name: long, method: ni-ducc, layers: 10, tolerance: 0, max_evaluations: 2500, checkpoint_seconds: 0.5}
  - {method: "config/methods/k_upccgsd.py:k_upccgsd", options: {k: 1}, max_evaluations: 10, ranks: 2}
"""
GPU_CAMPAIGN = """\
molecules:
  H10: {chain: H10, bond_lengths: 0.8}
pools:
  core: {contents: core}
runs:
  - {method: ni-ducc, layers: 1, pool: core, max_evaluations: 2, hamiltonian: matrix-free, device: cuda, ranks: 8}
"""


def new_campaign(folder, config, site_file, **site):
    assert call("init", folder).returncode == 0
    (folder / "config" / "config.yaml").write_text(config)
    described = yaml.safe_load((folder / "slurm" / site_file).read_text())
    (folder / "slurm" / "site.yaml").write_text(yaml.dump(described | {"srun_options": "--mpi=pmi2"} | site))
    return folder


def logs(folder):
    return "\n".join(f"{path}\n{path.read_text()[-1500:]}" for path in folder.rglob("*.log"))


def test_an_mpi_job_and_one_that_runs_out_of_time_give_the_tables_of_a_local_run(cluster, tmp_path):
    remote = new_campaign(tmp_path / "remote", CPU_CAMPAIGN, "site.yaml")
    local = shutil.copytree(remote, tmp_path / "local")
    runs = remote / "results" / "default" / "H6" / "r3.0" / "runs"
    with (remote / "driver.log").open("w") as log:
        driver = subprocess.Popen(
            [BIN / "snakemake", *PROFILE], cwd=remote, env=cluster.environment, stdout=log, stderr=log
        )
    try:
        wait_until(lambda: (runs / "long-k10" / "checkpoint.npz").exists() or driver.poll() is not None, 900)
        assert driver.poll() is None, logs(remote)
        # A limit is whole minutes, so hold the job still and move its end forward. SLURM then ends it as ever.
        (job,) = (line.split()[0] for line in cluster.ask("squeue", "-ho%i %k").splitlines() if "long-k10" in line)
        cluster.ask("scancel", "--signal=STOP", job)
        cluster.ask("scontrol", "update", f"JobId={job}", "EndTime=now+1")
        assert snakemake(local, "--cores", "2").returncode == 0, logs(local)
        assert driver.wait(900) == 0, logs(remote)
    finally:
        driver.kill()

    assert cluster.ask("squeue", "-h", "--states=all", f"--jobs={job}", "-o%T").strip() == "TIMEOUT"
    log = (remote / "results" / "default" / "logs" / "H6" / "r3.0" / "runs" / "long-k10.log").read_text()
    assert "resuming from step" in log
    assert summary(runs / "shared")["execution"]["ranks"] == 3
    assert any(
        "shared" in line and "n[1-2]" in line for line in cluster.ask("squeue", "--states=all", "-o%N %k").splitlines()
    )
    for table in ("convergence.csv", "costs.csv", "pools.csv"):
        pd.testing.assert_frame_equal(
            *(pd.read_csv(f / "results" / "default" / table) for f in (remote, local)), rtol=0, atol=1e-10
        )


def test_eight_gpus_on_jean_zays_settings(cluster, tmp_path):
    folder = new_campaign(tmp_path / "campaign", GPU_CAMPAIGN, "jean-zay.yaml", account="demo")
    (tmp_path / "liepool-gpu").symlink_to(BIN.parent)
    environment = cluster.environment | {"WORK": str(tmp_path), "PYTHONPATH": str(HOST_GPU)}
    run = "results/default/H10/r0.8/runs/ni-ducc-k1-core"
    done = snakemake(folder, f"{run}/summary.json", *PROFILE, "--retries", "0", env=environment)
    assert done.returncode == 0, done.stderr + logs(folder)

    def request(rule):
        line = [line for line in cluster.requests() if f"rule_{rule}" in line and str(folder) in line][-1]
        return " ".join(shlex.split(line.split("--wrap")[0])) + " "

    gpu = "-A demo@h100|-p gpu_p6|-C h100|--qos=qos_gpu_h100-t3|-t 79|--nodes=2|--ntasks-per-node=4|--gres=gpu:4"
    for option in [*gpu.split("|"), "--cpus-per-task=24", "--hint=nomultithread"]:
        assert f" {option} " in request("run_gpu")
    assert all(f" {option} " in request("integrals") for option in ("-A demo@cpu", "-p cpu_p1", "--qos=qos_cpu-t3"))
    assert not any(option in request("run_gpu") + request("integrals") for option in ("--mem", "--ntasks-per-gpu"))
    assert "load arch/h100" in (cluster.home / "module.log").read_text()
    found = summary(folder / run)
    assert (found["execution"]["device"], found["execution"]["ranks"]) == ("cuda", 8)
    integrals = folder / run / "integrals.fcidump"
    on_cpu = liepool.run(integrals, "ni-ducc", tmp_path / "cpu", layers=1, contents="core", max_evaluations=2)
    assert found["energy"] == pytest.approx(on_cpu.energy, abs=1e-10)
    assert found["energy"] < found["hf_energy"] - 0.01


def test_an_impossible_request_queues_nothing(cluster, tmp_path):
    folder = new_campaign(tmp_path, GPU_CAMPAIGN.replace("ranks: 8", "ranks: 8, nodes: 1"), "site.yaml")
    done = snakemake(folder, *PROFILE, env=cluster.environment)
    assert done.returncode != 0
    assert "8 GPUs a node, which has 4" in done.stderr
    assert "Traceback" not in done.stderr
    assert str(folder) not in cluster.ask("squeue", "--states=all", "-o%Z")
