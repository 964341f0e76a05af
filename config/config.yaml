campaign: default

molecules:
  LiH: {chain: Li H, bond_lengths: 1.3}
  H6: {chain: H6, bond_lengths: 3.0}
  H8: {chain: H8, bond_lengths: 0.8}
  H4: {chain: H4, scan: {from: 1.0, to: 2.5, step: 0.5}}
  # H2O: {file: config/water.xyz, basis: 6-31g, frozen_core: 1}

defaults:
  target_error: 5.0e-4
  max_parameters: 1500

runs:
  - {method: mb-adapt, batch: [5, 20]}
  - {method: ni-ducc, layers: [2, 5], max_evaluations: 1000}
  - {method: qeb-adapt}
  - {method: block-adapt, target_error: 1.6e-3}
