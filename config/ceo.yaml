# Our shortest circuits beside CEO-ADAPT-VQE*, each stopped at two accuracies.
campaign: ceo

molecules:
  LiH: {chain: Li H, bond_lengths: 3.0}
  BeH2: {chain: H Be H, bond_lengths: 2.0}
  H6: {chain: H6, bond_lengths: [1.5, 3.0]}
  H8: {chain: H8, bond_lengths: 0.8}

runs:
  - {name: gain, method: mb-adapt, selection: gain, target_error: 1.6e-3}
  - {name: ceo, method: ceo-adapt, target_error: 1.6e-3}
  - {name: gain-tight, method: mb-adapt, selection: gain, target_error: 1.0e-4}
  - {name: ceo-tight, method: ceo-adapt, target_error: 1.0e-4}
