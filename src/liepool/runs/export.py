"""A finished run as a circuit, and as the Hamiltonian to measure after it. The two alone give the run's energy."""

import logging
from collections.abc import Sequence

from liepool.algebra.block import Rotation
from liepool.circuits import gates
from liepool.circuits.banding import banded_by_scipy
from liepool.circuits.costs import Layout
from liepool.circuits.coupling import as_coupling, graph_of
from liepool.circuits.gates import Preparation
from liepool.methods.catalogue import METHODS
from liepool.problems.options import is_molecule
from liepool.runs import legacy
from liepool.runs.results import Run, read_blocks, read_problem
from liepool.system.errors import concerning
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


@stage("writing the circuit")
def circuit_of(run: Run, compile: bool = False, coupling: object = None) -> Preparation:
    """As the run counted it, unless it is to be compiled or put on another graph: then the shortest we find."""
    with concerning("--coupling"):
        wanted = None if coupling is None else as_coupling(coupling)
    own, qubits, blocks = layout_of(run), run.summary["qubits"], read_blocks(run)
    reference = int(legacy.reference_of(run.summary)[::-1], 2)
    with concerning(run.folder):
        graph = graph_of(wanted, qubits) if wanted else own.graph
    if not compile and (graph and graph.device) == (own.graph and own.graph.device):
        return _as_reported(run, reference, blocks, own)
    free = [gates.compiled(qubits, reference, blocks, own.places)] if compile else []
    if graph is None:
        return free[0]
    free.append(gates.as_counted(qubits, reference, blocks, Layout(own.places)))
    kinds = (True, False) if is_molecule(run.summary.get("molecule", {})) else (False,)
    options = [gates.as_counted(qubits, reference, blocks, Layout(graph=graph, fermionic=kind)) for kind in kinds]
    options += [gates.routed_by_qiskit(circuit, graph) for circuit in free if circuit.costs.cnots]
    return min(options, key=lambda circuit: circuit.costs)


def _as_reported(run: Run, reference: int, blocks: Sequence[Sequence[Rotation]], layout: Layout) -> Preparation:
    """A route is not stored but found again, and the summary tells whether it is the one that the run counted."""
    qubits = run.summary["qubits"]
    circuit = gates.as_counted(qubits, reference, blocks, layout)
    if layout.graph is None or _fits_summary(circuit, run):
        return circuit
    earlier = gates.as_counted(qubits, reference, blocks, layout._replace(banding=banded_by_scipy))
    if _fits_summary(earlier, run):
        return earlier
    logger.warning(
        f"{run.folder}: its route was found by an earlier liepool on another kind of processor, so it is routed anew, "
        "and the summary's qubit_places and cnots may not hold. Export the circuit, the Hamiltonian and the plan of "
        "shots again, and do not mix them with earlier exports"
    )
    return circuit


def _fits_summary(circuit: Preparation, run: Run) -> bool:
    assert circuit.frame, "it prepares a problem's state"
    places = [circuit.frame.nodes[site] for site in circuit.frame.sites]
    costs = run.summary["cnots"], run.summary["cnot_depth"]
    return places == run.summary["qubit_places"] and circuit.costs == costs


def layout_of(run: Run) -> Layout:
    summary, settings = run.summary, run.summary["settings"]
    method = METHODS[settings["method"]]
    if not settings.get("coupling"):
        return Layout(tuple(summary.get("qubit_places", ())), method.is_baseline)
    fermionic = method.has_z_chains(settings["z_chains"]) and is_molecule(summary["molecule"])
    return Layout(graph=graph_of(settings["coupling"], summary["qubits"]), fermionic=fermionic)


@stage("writing the Hamiltonian")
def hamiltonian_text(run: Run, circuit: Preparation) -> str:
    terms = circuit.to_measure(list(read_problem(run).terms().items()))
    unit = " in Hartree" * is_molecule(run.summary.get("molecule", {}))
    header = f"# coefficient{unit}, and Pauli string; the leftmost letter is q[0] of the exported circuit\n"
    return header + "".join(f"{coefficient!r} {string}\n" for string, coefficient in terms)
