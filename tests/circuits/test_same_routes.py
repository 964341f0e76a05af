"""A route is the same on every processor, and an export finds those of earlier releases, or says that it cannot."""

import os
import subprocess
import sys

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector
from support.molecules import molecule

import liepool
from liepool.circuits import costs, routing
from liepool.circuits.banding import banded_order
from liepool.runs import export

ROUTES = """
import random
from liepool.algebra import f2
from liepool.circuits.coupling import graph_of
from liepool.circuits.routing import Outline, route
for seed in range(8):
    rng, qubits = random.Random(seed), 12 + 2 * seed
    outlines = tuple(Outline(f2.mask(rng.sample(range(qubits), 2)), 0, ()) for _ in range(6))
    print(route(outlines, graph_of("line", qubits), False))
"""


def test_routes_do_not_depend_on_numpys_vector_instructions():
    def routes(disabled):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        return subprocess.run([sys.executable, "-c", ROUTES], env=environment, capture_output=True, check=True).stdout

    assert routes("") == routes("X86_V3 X86_V4 AVX512_ICL AVX512_SPR")


def test_ties_go_to_the_lower_qubit():
    together = np.zeros((7, 7))
    for pair in [(5, 3), (3, 0), (3, 6), (0, 2)]:
        together[np.ix_(pair, pair)] = 1
    assert banded_order(together)[::-1] == [1, 4, 2, 0, 3, 5, 6]


def other_ties(together):
    """As another processor's sort might break them."""
    return [len(together) - 1 - qubit for qubit in banded_order(together[::-1, ::-1])]


@pytest.mark.parametrize("is_same_processor", [True, False])
def test_a_run_that_an_earlier_release_routed(is_same_processor, tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as earlier:
        earlier.setattr(costs, "route", lambda *arguments: routing.route(*arguments[:3], other_ties))
        earlier.setattr(costs, "_last_counted", {})
        liepool.run(molecule("LiH"), "qeb-adapt", tmp_path, coupling="line", max_parameters=3)
    monkeypatch.setattr(export, "banded_by_scipy", other_ties if is_same_processor else banded_order)
    run = liepool.load_run(tmp_path)
    circuit = export.circuit_of(run)
    assert (list(circuit.frame.sites) == run.summary["qubit_places"]) == is_same_processor
    assert ("it is routed anew" in caplog.text) != is_same_processor
    rows = [line.split() for line in export.hamiltonian_text(export.step_of(run), circuit).splitlines()[1:]]
    measured = SparsePauliOp.from_list([(string[::-1], float(value)) for value, string in rows])
    assert Statevector(qasm2.loads(circuit.qasm)).expectation_value(measured).real == pytest.approx(run.energy)
