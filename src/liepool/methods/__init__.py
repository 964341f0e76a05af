"""The VQE methods. Begin with `base.py`, which says what one is.

| in `builtin/` | its generators | its ansatz |
| ------------- | -------------- | ---------- |
| `mb_adapt` | a complete pool of Pauli strings | grows by a batch of them in each step |
| `ni_ducc` | the same | layers of the whole pool |
| `block_adapt` | all blocks on two or four qubits | grows anywhere in the circuit, by gain per CNOT |
| `tups` | tiles on neighbouring orbitals | a brick wall |
| `fermionic_adapt` | fermionic singles and doubles | grows by a third in each step |
| `uccsd` | those out of the reference | one Trotter step |
| `qeb_adapt` | qubit excitations | grows by one in each step |
| `ceo_adapt` | sums of qubit excitations | grows by one layer of gates in each step |

`user/` makes a method of a user's function, and `on_shots/` serves the runs on finite shots. The other files are
shared: the meter, the ADAPT loop, the loop for a fixed ansatz, and the optimisers.

Words that are used throughout:

- *The paper* is Viswanathan and others, arXiv 2511.22593, which introduces MB-ADAPT and the pool of the first two.
- A *generator* is one gate of the ansatz, and is always a `Block`: commuting Pauli rotations whose strings have X or Y
  on the same qubits. Those qubits are its *flip*, the bit mask `block.string.x`.
- A block has one angle for each of its `classes`. A lone Pauli rotation has one, and so has an excitation.
- The *sector* is the set of basis states with the reference's Z symmetries. It has 2^m of them, for m *sector qubits*.
- A pool is *complete* if its commutators span all real rotations of the sector. The *certified* pool of strings is
  proved to be, and its *core* is a smallest part that still is.
- The *objective* is the energy plus the penalties on wrong electron counts and spin. It is what is minimised.
- The *trace* is a run's convergence table, `trace.csv`.
- A constant whose origin is not given is empirical, from hydrogen chains, LiH and water.
"""
