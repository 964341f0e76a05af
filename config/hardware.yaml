# What a device would pay: every method's CNOTs on a line of qubits, against its shots, in equal orbitals but for tUPS.
campaign: hardware

molecules:
  LiH: {chain: Li H, bond_lengths: 3.0}
  BeH2: {chain: H Be H, bond_lengths: 2.0}
  H2O: {atoms: "O 0 0 0; H {0.79079*r} 0 {0.61208*r}; H {-0.79079*r} 0 {0.61208*r}", bond_lengths: 1.0, frozen_core: 1}
  N2: {chain: N2, bond_lengths: 1.1, frozen_core: 2}
  H4: {chain: H4, bond_lengths: 1.0}
  H6: {chain: H6, bond_lengths: 1.5}

defaults:
  target_error: 1.6e-3
  coupling: line
  orbitals: natural
  optimise_orbitals: true
  max_parameters: 800

runs:
  - {method: block-adapt}
  - {method: tups, orbitals: local, prune: true, max_parameters: 300, max_evaluations: 15000}
  - {method: ceo-adapt}
  - {method: qeb-adapt}
  - {method: fermionic-adapt}
  - {method: uccsd}
  - {method: mb-adapt}
  - {method: ni-ducc, max_evaluations: 1000}

figures:
  hardware: {runs: "*", against: [cnots, total_shots], trade_off: true}
