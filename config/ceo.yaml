# Every method beside CEO-ADAPT-VQE*, at chemical accuracy; and the two leaders at 1e-4 Ha.
campaign: ceo

molecules:
  LiH: {chain: Li H, bond_lengths: 3.0}
  BeH2: {chain: H Be H, bond_lengths: 2.0}
  H2O: {atoms: "O 0 0 0; H {0.79079*r} 0 {0.61208*r}; H {-0.79079*r} 0 {0.61208*r}", bond_lengths: 2.0, frozen_core: 1}
  N2: {chain: N2, bond_lengths: [1.1, 2.0], frozen_core: 2}
  C2: {chain: C2, bond_lengths: 1.25, frozen_core: 2}
  H6: {chain: H6, bond_lengths: [1.5, 3.0]}
  H8: {chain: H8, bond_lengths: [0.8, 1.5]}

defaults:
  target_error: 1.6e-3

runs:
  - {method: block-adapt, max_parameters: 800}
  - {method: tups, prune: true, molecules: [LiH, BeH2, H2O, H6, H8]}
  - {method: tups, prune: true, molecules: [N2, C2], max_evaluations: 15000}
  - {method: ceo-adapt, max_parameters: 400}
  - {name: ceo-orbitals, method: ceo-adapt, orbitals: natural, optimise_orbitals: true, max_parameters: 400}
  - {name: ceo-local, method: ceo-adapt, orbitals: local, optimise_orbitals: true, max_parameters: 400}
  - {method: qeb-adapt, max_parameters: 400}
  - {name: gain, method: mb-adapt, selection: gain, max_parameters: 800}
  - {method: mb-adapt, max_parameters: 800}
  - {method: ni-ducc, max_evaluations: 1000}
  - {name: block-tight, method: block-adapt, target_error: 1.0e-4, molecules: &tight [LiH, BeH2, H6]}
  - {name: ceo-tight, method: ceo-adapt, orbitals: natural, optimise_orbitals: true, target_error: 1.0e-4, molecules: *tight}
  - {name: block-local, method: block-adapt, orbitals: local, max_parameters: 800, molecules: [LiH, H6]}

figures:
  leaders:
    runs: [H8/r0.8/block-adapt, H8/r0.8/tups, H8/r0.8/ceo-orbitals, N2/r1.1/block-adapt, N2/r1.1/tups, N2/r1.1/ceo-orbitals]
    against: [cnots, total_shots, parameters]
