"""The shell commands that start liepool in a job: which Python, on how many ranks, and in what environment."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from liepool.campaign import templates
from liepool.campaign.cluster import Allocation
from liepool.system.files import checksum, write_atomically

_OWN = Path(".snakemake/liepool")


class Launcher:
    def __init__(self, snakemake: Any) -> None:
        self._snakemake = snakemake
        self._uses_conda = any(method.name == "CONDA" for method in snakemake.deployment_settings.deployment_method)
        self._python_path = _folder_of_only_liepool() if self._uses_conda else None
        if not snakemake.is_main_process:
            _keep_slurm_conf()

    @staticmethod
    def environment(name: str) -> str:
        """The campaign's own file for conda, or the package's in a folder that has none."""
        own = Path("envs", f"{name}.yaml")
        return str(own.resolve() if own.is_file() else templates.ROOT / own)

    @property
    def python(self) -> str:
        """For a job on the driver's own machine."""
        return self._prelude() + self._interpreter(None)

    def threads(self, allocation: Allocation) -> int:
        """What a job is booked with. SLURM counts those of one rank, and a laptop's cores serve all."""
        return allocation.threads * (allocation.ranks if self._is_local else 1)

    def liepool(self, allocation: Allocation, module: str = "liepool") -> str:
        inside_slurm = "SLURM_JOB_ID" in os.environ
        lines = allocation.setup() * inside_slurm + self._prelude()
        if self._is_local and (ranks := allocation.ranks) > 1:
            lines += f"export OMP_NUM_THREADS=$(( OMP_NUM_THREADS > {ranks} ? OMP_NUM_THREADS / {ranks} : 1 )); "
        beside_python = None if self._uses_conda else shutil.which("mpiexec", path=Path(sys.executable).parent)
        launcher = allocation.launcher(inside_slurm, beside_python or "mpiexec")
        return f"{lines}{launcher} {self._interpreter(allocation.kind.python if inside_slurm else None)} -m {module}"

    @property
    def _is_local(self) -> bool:
        snakemake = self._snakemake
        return snakemake.is_main_process and not (snakemake.executor_plugin and snakemake.non_local_exec)

    def _interpreter(self, of_site: str | None) -> str:
        if self._uses_conda:
            return '"$CONDA_PREFIX/bin/python"'
        return shlex.quote(os.path.expandvars(of_site) if of_site else sys.executable)

    def _prelude(self) -> str:
        """Under conda, jobs take liepool from the driver's own copy, so that the two cannot differ."""
        if self._python_path is None:
            return ""
        return f"export PYTHONPATH={shlex.quote(str(self._python_path))} PYTHONNOUSERSITE=1; "


def _folder_of_only_liepool() -> Path:
    """The driver's other packages lie beside it, and are for another Python."""
    package = Path(__file__).resolve().parents[1]
    folder = (_OWN / f"path-{checksum(str(package))[:8]}").resolve()
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "liepool").is_symlink():
        (folder / "liepool").symlink_to(package)
    return folder


def _keep_slurm_conf() -> None:
    """Snakemake's plugin calls srun without SLURM_CONF, which some sites need. An srun of ours puts it back."""
    real, configuration = shutil.which("srun"), os.environ.get("SLURM_CONF")
    if not real or not configuration or Path(real).is_relative_to(_OWN.resolve()):
        return
    script = f'#!/bin/sh\nSLURM_CONF={shlex.quote(configuration)} exec {shlex.quote(real)} "$@"\n'
    ours = (_OWN / f"bin-{checksum(script)[:8]}" / "srun").resolve()
    if not ours.exists():
        write_atomically(ours, script, mode=0o755)
    os.environ["PATH"] = f"{ours.parent}{os.pathsep}{os.environ['PATH']}"
