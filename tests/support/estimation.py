"""Small circuits with every kind of generator, and both kinds of device for them."""

import functools
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2

import liepool
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.circuits.costs import Layout
from liepool.estimation.simulator import DeviceSettings, on_device
from liepool.problems.sources import problem_of
from liepool.simulators.base import Objective
from liepool.simulators.choice import simulator_for
from liepool.simulators.demand import Subspace
from support.molecules import molecule, some_blocks


class Case(NamedTuple):
    problem: object
    objective: Objective
    generators: list
    angles: np.ndarray
    pool: list

    def simulator(self, jobs=None, sampler=None, gate_error=0.0, seed=0):
        subspace = Subspace(flips=frozenset(block.string.x for block in self.generators))
        exact = simulator_for(self.problem, subspace, objective=self.objective)
        settings = DeviceSettings(Layout(), gate_error, seed, sampler, jobs, "test")
        return on_device(self.problem, exact, subspace, self.objective, settings)


def strings(*texts):
    return [Block(PauliString.parse(text)) for text in texts]


@functools.cache
def case(name):
    """Each leaks into other particle numbers, so that its penalties count. The last of each pool breaks a symmetry."""
    if name == "ion":
        problem = problem_of(molecule("H3", charge=1))
        excitations = [liepool.excitation(6, [0, 1], [2, 3]), liepool.excitation(6, [2, 3], [4, 5], fermionic=False)]
        generators = [*strings("YXIIXX"), *excitations, *some_blocks(problem, 1), *strings("YZZZXI")]
        pool = [*generators, liepool.excitation(6, [1], [5]), *strings("XYXXII", "YIXIII")]
        objective = Objective(spin_weight=0.3)
    else:
        terms = {"XXII": 0.5, "YYII": 0.5, "IXXI": 0.7, "IYYI": 0.7, "IIXX": 0.4, "IIYY": 0.4, "ZZII": 0.6, "IIZI": 0.2}
        problem = problem_of(liepool.load_hamiltonian(SparsePauliOp.from_list([*terms.items()]), reference="0101"))
        generators = strings("YXII", "IXYI", "IIYX", "YIIX")
        pool = [*generators, *strings("XYXX", "YZXI", "YIII")]
        objective = Objective(particle_weight=0.8)
    angles = np.random.default_rng(1).uniform(-0.5, 0.5, sum(len(block.classes) for block in generators))
    return Case(problem, objective, generators, angles, pool)


def experiment_of(kind, simulator, own, shots):
    size = sum(len(block.classes) for block in own.pool)
    if kind == "energy":
        return simulator.energy_experiment(shots)
    if kind == "gradient":
        return simulator.gradient_experiment(simulator.compile(own.generators), np.ones(len(own.angles)), shots)
    return simulator.pool_experiment(own.pool, np.ones(size), shots)


class Aer(SamplerV2):
    """With another seed for each job, and a list of them. `before_job` may raise."""

    def __init__(self, before_job=lambda number: None, **options):
        super().__init__(options={"backend_options": {"max_parallel_threads": 1} | options})
        self.jobs, self._before_job = [], before_job

    def run(self, pubs, *, shots=None):
        self._before_job(len(self.jobs))
        self.jobs.append((pubs, shots))
        self._seed = 10**6 * len(self.jobs)
        return super().run(pubs, shots=shots)

    @property
    def paid(self):
        return sum(len(pubs) * shots for pubs, shots in self.jobs)
