"""The simulator of a run with `--shots`: every value is an estimate, from the circuits that a device would run.

| file | says |
| ---- | ---- |
| `observable` | which terms of the objective are measured together |
| `shifts` | which circuits give an energy or a gradient, and how they share the shots |
| `commutators` | the same for a pool's gradients |
| `normal`, with `variances` | what those circuits would give, by the normal approximation |
| `mixture`, with `states` and `trajectories` | the states that their shots see, also under gate errors |
| `sampler`, with `settings` and `jobs` | what they do give on a Qiskit sampler |
| `simulator` | how a run sees all that: as the capability `Estimating` |

An *experiment* is the set of circuits behind one answer, each with its shots. A *spread* is the standard deviation of
one shot. The spreads that share out the shots come from a classical guess, and never from the run's state.
"""
