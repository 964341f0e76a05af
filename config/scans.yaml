# MB-ADAPT with its defaults, for every batch size, as bonds break.
campaign: scans

molecules:
  LiH: {chain: Li H, scan: &stretch {from: 1.0, to: 3.0, step: 0.5}}
  H4: {chain: H4, scan: *stretch}
  H6: {chain: H6, scan: *stretch}

runs:
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], target_error: 1.6e-3}
