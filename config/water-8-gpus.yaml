# Water with a CSR Hamiltonian on 8 GPUs, as many as the paper used. Here they share the matrix and the state.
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
