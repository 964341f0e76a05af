# MB-ADAPT against QEB-ADAPT on real shots, on the paper's molecules: snakemake --cores 2 --configfile config/shots.yaml
campaign: shots

molecules:
  LiH: {chain: Li H, bond_lengths: 1.3}
  H6: {chain: H6, bond_lengths: 3.0}
  H8: {chain: H8, bond_lengths: 0.8}

defaults:
  spin_penalty: 0  # As in the paper, and the same for both methods.

runs:
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], <<: &lih {molecules: LiH, shots: [3e5, 1e6, 3e6, 1e7], seed: [0, 1, 2, 3, 4]}}
  - {method: qeb-adapt, batch: [1, 10], <<: *lih}
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], <<: &h6 {molecules: H6, shots: [1e7, 1e8, 1e9, 1e10, 1e11], seed: [0, 1, 2, 3, 4]}}
  - {method: qeb-adapt, batch: [1, 10], <<: *h6}
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], <<: &h8 {molecules: H8, shots: [1e10, 5e10, 2.5e11], seed: [0, 1, 2]}}
  - {method: qeb-adapt, batch: [1, 10], <<: *h8}
  # The same without noise, for their price in total_shots.
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], target_error: 1.6e-3}
  - {method: qeb-adapt, batch: [1, 10], target_error: 1.6e-3}

figures:
  shots: {runs: "*", against: shot_budget}
