# Molecules past the state vector, on selected determinants. The exact energies are those of Wang, Li and Lu,
# J. Chem. Theory Comput. 15, 3558 (2019).
#   a laptop with 16 GB:  snakemake --cores 2 --configfile config/large.yaml
#   Jean Zay:             snakemake --profile slurm --configfile config/large.yaml --config 'skip=[]'
campaign: large

molecules:
  H2O: {file: config/water-48.xyz, basis: cc-pvdz, exact_energy: -76.2418601}
  N2: {chain: N2, bond_lengths: 1.12079733, basis: cc-pvdz, exact_energy: -109.282173}
  H2O-tz: {file: config/water-48.xyz, basis: cc-pvtz, frozen_core: 1, skip_fci: true}

skip: ["*/*/cluster-*"]

defaults:
  simulator: selected
  memory_mb: 16000

runs:
  - {method: fermionic-adapt, molecules: H2O, target_error: 1.6e-3}
  - {method: ni-ducc, layers: 2, molecules: H2O, target_error: 5.0e-3}
  - {method: fermionic-adapt, molecules: N2, target_error: 4.0e-3}
  - {method: uccsd, max_evaluations: 12}
  # Four nodes of 40 cores, with one rank on each.
  - &cluster {name: cluster-adapt, method: fermionic-adapt, molecules: H2O, target_error: 2.0e-4, max_parameters: 60000,
              nodes: 4, threads: 40, memory_mb: 150000, minutes: 600}
  - {<<: *cluster, molecules: N2, target_error: 1.6e-3}
