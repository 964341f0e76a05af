"""A real SLURM of two nodes, with four pretend GPUs each, that lives in one folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from support.commands import wait_until

CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmUser=root
AuthInfo=socket={home}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}/state
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
SlurmdSpoolDir={home}/spool/%n
TmpFS={home}/spool/%n
MinJobAge=600
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
GresTypes=gpu
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port=16821 CPUs=96 RealMemory=64000 Gres=gpu:4 Feature=h100
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port=16822 CPUs=96 RealMemory=64000 Gres=gpu:4 Feature=h100
PartitionName=main Nodes=n1,n2 Default=YES
PartitionName=cpu_p1 Nodes=n1,n2
PartitionName=gpu_p6 Nodes=n1,n2
"""


class Cluster:
    def __init__(self, home):
        self.home = home
        self.environment = os.environ | {"SLURM_CONF": f"{home}/slurm.conf", "PATH": f"{home}/bin:{os.environ['PATH']}"}
        self.environment["MODULESHOME"] = str(home)

    def ask(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=60).stdout

    def requests(self):
        """The arguments of every sbatch so far."""
        return (self.home / "sbatch.log").read_text().splitlines()


def furnish(home):
    for folder in ("bin", "dev", "state", "spool/n1", "spool/n2"):
        (home / folder).mkdir(parents=True)
    for gpu in range(4):
        (home / "dev" / f"gpu{gpu}").symlink_to("/dev/null")
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=socket.gethostname().split(".")[0]))
    (home / "gres.conf").write_text(f"NodeName=n[1-2] Name=gpu File={home}/dev/gpu[0-3]\n")
    scripts = {
        "sbatch": f'echo "$(echo "$*" | tr "\\n" " ")" >> {home}/sbatch.log; exec {shutil.which("sbatch")} "$@"',
        # There is no accounting database.
        "sacctmgr": "printf 'demo@cpu\\ndemo@h100\\n'",
    }
    (home / "init").mkdir()
    (home / "init" / "bash").write_text(f'module() {{ echo "$*" >> {home}/module.log; }}')
    for name, script in scripts.items():
        (home / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (home / "bin" / name).chmod(0o755)


@pytest.fixture(scope="session")
def cluster():
    if not os.environ.get("LIEPOOL_ISOLATED"):
        pytest.skip("run by `make test-slurm`")
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        home, daemons = Path(folder), []
        home.chmod(0o755)
        furnish(home)
        cluster = Cluster(home)

        def start(*command):
            with (home / "daemons.log").open("a") as log:
                daemons.append(subprocess.Popen(command, env=cluster.environment, stdout=log, stderr=log))

        try:
            subprocess.run(["mungekey", f"--keyfile={home}/munge.key"], check=True)
            files = (f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed"))
            start("munged", "--foreground", "--force", f"--socket={home}/munge.sock", *files)
            wait_until((home / "munge.sock").exists, 20)
            start("slurmctld", "-D")
            start("slurmd", "-D", "-N", "n1")
            start("slurmd", "-D", "-N", "n2")
            wait_until(lambda: cluster.ask("sinfo", "-hNp", "main", "-o%t").split() == ["idle", "idle"], 60)
            yield cluster
        finally:
            print((home / "daemons.log").read_text()[-3000:])
            if len(daemons) > 1:
                cluster.ask("scancel", "--user=root")
                wait_until(lambda: not cluster.ask("squeue", "-h"), 60)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)
