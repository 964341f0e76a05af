# The profile behind `snakemake --profile slurm`. The account and the nodes are described in site.yaml.
executor: slurm
jobs: 100
local-cores: 1
retries: 3 # a run that hits its time limit goes on from its checkpoint
latency-wait: 60
max-status-checks-per-second: 0.03 # twice a minute
slurm-requeue: true # after pre-emption
default-resources:
  mem_mb: 0 # each rule asks for its own, where the site allows that
