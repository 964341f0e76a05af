# The paper's layout for water: the CSR Hamiltonian, and here the state too, on 8 GPUs of 2 nodes.
# snakemake --profile slurm --configfile config/water-8-gpus.yaml
campaign: water-8-gpus

molecules:
  H2O: {file: config/water.xyz, basis: 6-31g}

defaults:
  device: cuda
  hamiltonian: csr
  nodes: 2
  ranks: 8
  target_error: 1.6e-3

runs:
  - {method: ni-ducc, layers: 25, pool: paper, max_evaluations: 1500}
  - {method: mb-adapt, batch: 30, pool: paper, max_evaluations: 200000}
