# What a noisy device would make of every method, in optimised natural orbitals, where any two qubits meet.
campaign: noise

molecules:
  LiH: {chain: Li H, bond_lengths: 3.0}
  H4: {chain: H4, bond_lengths: 1.0}
  H2O: {atoms: "O 0 0 0; H {0.79079*r} 0 {0.61208*r}; H {-0.79079*r} 0 {0.61208*r}", bond_lengths: 1.0, frozen_core: 1}
  BeH2: {chain: H Be H, bond_lengths: 2.0}
  H6: {chain: H6, bond_lengths: 1.5}

gate_errors: [1.0e-6, 3.0e-6, 1.0e-5, 3.0e-5, 1.0e-4, 3.0e-4, 1.0e-3, 3.0e-3, 1.0e-2]

defaults:
  target_error: 4.0e-4  # Past chemical accuracy, which leaves room for noise.
  orbitals: natural
  optimise_orbitals: true
  max_parameters: 800

runs:
  - {method: block-adapt}
  # The gate error only decides where this run stops, so the smallest serves them all.
  - {method: block-adapt, name: block-adapt-for-noise, gate_error: 1.0e-6}
  - {method: tups, prune: true, max_parameters: 300, max_evaluations: 15000}
  - {method: ceo-adapt}
  - {method: qeb-adapt}
  - {method: fermionic-adapt}
  - {method: uccsd}
  - {method: mb-adapt}
  - {method: mb-adapt, name: mb-adapt-by-gain, selection: gain}
  - {method: ni-ducc, max_evaluations: 1000}

figures:
  noise: {runs: "*", against: gate_error}
  tolerable: {runs: "*", against: [rotations, checked_tolerable_error], trade_off: true}
