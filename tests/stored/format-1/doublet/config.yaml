molecules:
  N: {atoms: N 0 0 0, spin: 1}
runs:
  - {method: qeb-adapt}
