# Your cluster. Whatever is left out is left to SLURM's defaults. For Jean Zay, copy jean-zay.yaml over this file.
account:

# srun_options: --mpi=pmix   # what your MPI library needs: pmix for Open MPI, pmi2 for MPICH

cpu:
  partition:
  cores: 16 # of one node
  memory_mb: 64000
  max_minutes: 1200

gpu:
  partition:
  gpus: 4 # of one node
  gpu_memory_mb: 40000
  cores: 16
  memory_mb: 64000
  max_minutes: 1200
  # setup: module load cuda openmpi
  # python: $HOME/liepool-gpu/bin/python
