"""Problems, simulators and methods know each other only by their protocols."""

import sys
import types

import numpy as np
import pytest
from support import whole_space
from support.molecules import integrals, molecule
from support.own_methods import steepest

import liepool
from liepool.algebra.block import Block, rotations_of
from liepool.methods.lookup import builtin_names, method_class
from liepool.methods.options import METHOD_OPTIONS
from liepool.methods.settings import RunSettings
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular
from liepool.runs.request import Request
from liepool.runs.run import execute
from liepool.simulators import choice, execution
from liepool.simulators.base import Circuit, Energies, Evaluation, Objective, Observation
from liepool.simulators.demand import Choice


class Forwarding:
    """Has the protocol of a problem, and nothing else."""

    def __init__(self, problem):
        self._problem = problem

    def __getattr__(self, name):
        if name not in vars(Problem):
            raise AttributeError(name)
        return getattr(self._problem, name)


@pytest.mark.parametrize("simulator", ["exact", "selected"])
def test_an_object_that_forwards_the_protocol_keeps_its_penalties(simulator):
    problem = Molecular(integrals("H4 stretched", charge=2))
    generators = [Block(string) for string in liepool.build_pool(problem).strings]
    angles, found = np.sin(np.arange(len(generators))), []
    for own in (problem, Forwarding(problem)):
        wanted = execution.SimulatorOptions(simulator=simulator)
        engine = choice.simulator_for(own, generators, objective=Objective(spin_weight=0.3), wanted=wanted)
        found.append(engine.evaluate(engine.compile(generators), angles))
    assert found[0].objective > found[0].energy + 0.01
    assert np.array_equal(*map(np.hstack, found))


class WholeSpace:
    """A third simulator, with the core and no capability."""

    def __init__(self, problem):
        self.orbital_pairs = []
        self._matrix = sum(value * whole_space.pauli(string) for string, value in problem.terms().items())
        self._reference = np.eye(2**problem.qubits)[problem.reference]

    def compile(self, generators):
        return Circuit(tuple(generators), np.cumsum([0, *(len(block.classes) for block in generators)]), None)

    def energies(self, circuit, angles):
        rows = [row for block in rotations_of(circuit.generators, angles) for row in block]
        energy = whole_space.expectation(self._matrix, whole_space.rotate(self._reference, rows))
        return Energies(energy, energy)

    def evaluate(self, circuit, angles):
        shifts = np.pi / 4 * np.eye(len(angles))
        gradient = [self.energies(circuit, angles + s)[0] - self.energies(circuit, angles - s)[0] for s in shifts]
        return Evaluation(*self.energies(circuit, angles)[:2], np.array(gradient))

    def pool_gradients(self, circuit, angles, pool):
        longer = (self.compile([*circuit.generators, block]) for block in pool)
        return np.array([self.evaluate(one, np.append(angles, 0.0)).gradient[-1] for one in longer])

    def observe(self, circuit, angles):
        return Observation(self.energies(circuit, angles).energy)


@pytest.mark.parametrize("method", ["mb-adapt", "ni-ducc", steepest])
def test_a_third_simulator_is_an_entry_and_a_name(method, tmp_path, monkeypatch):
    entry = types.SimpleNamespace(
        fit=lambda problem, demand, wanted, execution, ranks: Choice(name="exact", execution=execution),
        build=lambda problem, recipe, ranks: WholeSpace(problem),
    )
    monkeypatch.setitem(sys.modules, "liepool.simulators.whole.entry", entry)
    monkeypatch.setitem(execution.SIMULATORS, "exact", "whole")  # The settings have fixed their names by now.
    (tmp_path / "h.txt").write_text("-1 ZZI\n-1 IZZ\n0.7 XII\n0.7 IXI\n0.7 IIX\n")
    run = liepool.run(tmp_path / "h.txt", method, target_error=1e-3, layers=1)
    assert (run.summary["stop_reason"], run.summary["fidelity"]) == ("target_error", None)


@pytest.mark.parametrize("name", builtin_names())
def test_a_method_reads_no_option_that_it_does_not_declare(name, tmp_path):
    """Or a change of that option would not outdate its runs."""
    others = {
        **{"batch": 2, "layers": 2, "growth": 0.5, "tetris": True, "inner_iterations": 2, "step_factor": 4.0},
        **{"kicks": 1, "restarts": 0, "max_parameters": 1, "pool_kind": "qubit-excitations", "symmetries": "spin"},
        **{"y_placement": "fixed", "z_chains": False, "singles": False, "recycle_hessian": False},
    }
    assert method_class(name).options <= METHOD_OPTIONS
    ignored = {key: value for key, value in others.items() if key in RunSettings(method=name).ignored}
    plain = liepool.run(molecule("H4"), name, target_error=1e-2)
    settings = RunSettings.checked({"method": name, "target_error": 1e-2} | ignored)
    assert execute(Request(molecule("H4"), settings), tmp_path).ansatz == plain.ansatz


def test_the_step_factor_follows_the_sector_and_is_shown():
    def factor(atoms, **options):
        return liepool.run(molecule(atoms), "mb-adapt", max_evaluations=1, skip_fci=True, **options).summary["settings"]

    assert [factor("H4")["step_factor"], factor("H10")["step_factor"]] == [1, 2**0.5]
    assert factor("H4", options={"step_factor": 3})["step_factor"] == 3
