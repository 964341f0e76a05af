# Three methods that are plain Python functions, beside built-in ones:
#   snakemake --cores 2 --configfile config/own-methods.yaml
campaign: own-methods

molecules:
  H4: {chain: H4, bond_lengths: 1.0}
  LiH: {chain: Li H, bond_lengths: 1.546}

defaults:
  target_error: 1.6e-3
  max_evaluations: 30000

runs:
  - method: config/methods/greedy_adapt.py:greedy_adapt
  - method: config/methods/qubit_adapt.py:qubit_adapt
  - method: config/methods/k_upccgsd.py:k_upccgsd
    options: {k: [1, 2]}
    pool_kind: fermionic-excitations # It uses excitations alone, so only their electron counts are simulated.
  - method: mb-adapt
  - method: qeb-adapt
  - method: uccsd
