# Jean Zay (IDRIS); not yet tried there, so check it against the current documentation, the memory sizes above all.
# Fill in the project, then copy this over site.yaml or add `--config site=slurm/jean-zay.yaml`.
account: your_project

memory_follows_cores: true
sbatch_options: --hint=nomultithread

cpu:
  account: "{account}@cpu"
  partition: cpu_p1
  qos: {1200: qos_cpu-t3, 6000: qos_cpu-t4}
  cores: 40
  memory_mb: 160000

gpu:
  account: "{account}@h100"
  partition: gpu_p6
  constraint: h100
  qos: {1200: qos_gpu_h100-t3, 6000: qos_gpu_h100-t4}
  gpus: 4
  gpu_memory_mb: 80000
  cores: 96
  memory_mb: 468000
  # Add the CUDA and Open MPI modules that the environment was made with: `module avail cuda openmpi`.
  setup: module purge && module load arch/h100
  python: $WORK/liepool-gpu/bin/python
