# The Ising chain of 8 spins, −Σ ZZ − r Σ X, as its field r passes the transition at 1.
campaign: ising

molecules:
  ising:
    scan: {from: 0.25, to: 2.0, step: 0.25}
    terms: |
      -1 Z0 Z1; -1 Z1 Z2; -1 Z2 Z3; -1 Z3 Z4; -1 Z4 Z5; -1 Z5 Z6; -1 Z6 Z7
      {-r} X0; {-r} X1; {-r} X2; {-r} X3; {-r} X4; {-r} X5; {-r} X6; {-r} X7

defaults:
  target_error: 1.0e-3

runs:
  - {method: mb-adapt}
  - {method: ni-ducc}
