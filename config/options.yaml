# What each option of the ADAPT loop is worth: the defaults, then one change at a time.
campaign: options

molecules:
  LiH: {chain: Li H, bond_lengths: 3.0}
  BeH2: {chain: H Be H, bond_lengths: 2.0}
  H4: {chain: H4, bond_lengths: 2.5}
  H6: {chain: H6, bond_lengths: [1.5, 3.0]}
  H8: {chain: H8, bond_lengths: 0.8}

pools:
  uncycled: {y_placement: varied}

defaults:
  target_error: 1.6e-3
  max_parameters: 1000

runs:
  - {name: defaults, method: mb-adapt, batch: [1, 10]}
  - {name: no-kicks, method: mb-adapt, batch: 1, kicks: 0}
  - {name: no-pruning, method: mb-adapt, batch: 10, prune: false}
  - {name: no-recycling, method: mb-adapt, batch: 10, recycle_hessian: false}
  - {name: defaults, method: mb-adapt, batch: 10, pool: uncycled}
  - {name: tetris, method: mb-adapt, batch: 10, tetris: true}
  - {name: gain, method: mb-adapt, selection: gain}
