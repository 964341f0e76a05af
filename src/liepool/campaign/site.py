"""The description of a cluster, as in `slurm/site.yaml`."""

from pathlib import Path

from pydantic import Field

from liepool.campaign.config import Count
from liepool.campaign.yaml_file import read_yaml
from liepool.system.settings import Settings


class Nodes(Settings):
    """One kind of node."""

    account: str | None = None
    """`{account}` stands for the site's."""
    partition: str | None = None
    constraint: str | None = None
    qos: dict[Count, str] = Field({})
    """By the most minutes that each allows; a job gets the shortest that is enough."""
    max_minutes: Count | None = None
    """What a job may ask for by itself; the longest `qos`, or else 1,200, if not given."""
    cores: Count = 16
    """Of a node."""
    memory_mb: Count = 64_000
    """Of a node."""
    gpus: Count = 4
    """Of a GPU node."""
    gpu_memory_mb: Count = 40_000
    setup: str = ""
    """Shell commands that run first in each job, such as `module load`."""
    python: str | None = None
    """The interpreter of this kind of node's environment; Snakemake's own if not given."""

    @property
    def most_minutes(self) -> int:
        longest = max(self.qos, default=None)
        return min(filter(None, (self.max_minutes, longest)), default=1200)


class Site(Settings):
    account: str | None = None
    memory_follows_cores: bool = False
    """The site refuses `--mem`, so jobs ask for more cores instead."""
    sbatch_options: str = ""
    srun_options: str = ""
    """Such as `--mpi=pmix`."""
    cpu: Nodes = Nodes()
    gpu: Nodes = Nodes()


def load_site(path: Path) -> Site:
    return Site.checked(*read_yaml(path))
