molecules:
  H2: {chain: H2, bond_lengths: [0.7, 1.4]}
  H4: {file: config/h4.xyz}
defaults: {target_error: 1.0e-3}
runs:
  - {method: mb-adapt, batch: 3}
  - {method: ni-ducc, layers: 2, molecules: H4}
  - {method: ceo-adapt, molecules: H4}
