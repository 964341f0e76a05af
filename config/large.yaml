# Molecules past the state vector, on selected determinants. Their exact energies are by selected CI, but for that of N2,
# which is Wang, Li and Lu's (J. Chem. Theory Comput. 15, 3558).
#   a laptop with 16 GB:  snakemake --cores 2 --configfile config/large.yaml
#   Jean Zay:             snakemake --profile slurm --configfile config/large.yaml --config 'skip=[]'
campaign: large

molecules:
  H2O: {file: config/water-48.xyz, basis: cc-pvdz}
  N2: {chain: N2, bond_lengths: 1.12079733, basis: cc-pvdz, exact_energy: -109.282173}
  N2-breaking: {chain: N2, bond_lengths: [0.95, 1.1, 1.3, 1.6, 2.0], basis: cc-pvdz, frozen_core: 2}
  H2O-tz: {file: config/water-48.xyz, basis: cc-pvtz, frozen_core: 1, skip_fci: true}

skip: ["*/*/cluster-*"]

defaults:
  simulator: selected
  memory_mb: 16000

runs:
  - {method: fermionic-adapt, molecules: H2O, target_error: 1.6e-3}
  - {method: ni-ducc, layers: 2, molecules: H2O, target_error: 5.0e-3}
  - {method: fermionic-adapt, molecules: N2, target_error: 4.0e-3}
  - {method: uccsd, molecules: [H2O, N2, H2O-tz], max_evaluations: 12}
  # All points get the same budget. The scan ends at 2 Å, since at 2.5 Å the run is no longer a singlet.
  - {method: fermionic-adapt, molecules: N2-breaking, orbitals: natural, max_parameters: 2500, max_determinants: 3000000,
     threads: 1, memory_mb: 8000}
  # Four nodes of 40 cores, with one rank on each.
  - &cluster {name: cluster-adapt, method: fermionic-adapt, molecules: H2O, target_error: 2.0e-4, max_parameters: 60000,
              nodes: 4, threads: 40, memory_mb: 150000, minutes: 600}
  - {<<: *cluster, molecules: N2, target_error: 1.6e-3}
