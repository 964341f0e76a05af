"""A step of a finished run as a circuit, and as the Hamiltonian to measure after it. The two alone give its energy."""

import logging
from collections.abc import Sequence

from liepool.circuits import gates
from liepool.circuits.banding import banded_by_scipy
from liepool.circuits.costs import Layout
from liepool.circuits.coupling import Graph, as_coupling, graph_of
from liepool.circuits.gates import Preparation
from liepool.methods.lookup import method_class
from liepool.methods.options import MethodSettings
from liepool.problems.options import is_molecule
from liepool.runs import legacy
from liepool.runs.results import StoredRun
from liepool.runs.steps import Step, step_of
from liepool.system.errors import concerning
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


@stage("writing the circuit")
def circuit_of(source: StoredRun | Step, compile: bool = False, coupling: object = None) -> Preparation:
    """As the run counted it, unless it is to be compiled or put on another graph: then the shortest we find."""
    step = source if isinstance(source, Step) else step_of(source)
    run, blocks = step.run, step.blocks
    qubits, own = run.summary["qubits"], layout_of(run)
    reference = _reference_of(run)
    with concerning("--coupling"):
        wanted = None if coupling is None else as_coupling(coupling)
    with concerning(run.folder):
        graph = graph_of(wanted, qubits) if wanted else own.graph

    is_own_graph = (graph and graph.device) == (own.graph and own.graph.device)
    if is_own_graph and not compile:
        return _as_reported(step, reference, own)
    unrouted = [gates.compiled(qubits, reference, blocks, own.places)] if compile else []
    if graph is None:
        return unrouted[0]

    # Our router against Qiskit's.
    unrouted.append(gates.as_counted(qubits, reference, blocks, Layout(own.places)))
    options = [_routed(step, graph)]
    options += [gates.routed_by_qiskit(circuit, graph) for circuit in unrouted if circuit.costs.cnots]
    return min(options, key=lambda circuit: circuit.costs)


def circuit_on_device(step: Step, coupling: str) -> Preparation:
    """By our own router alone, whose circuits keep the ansatz's rotations as they are."""
    with concerning(step.run.folder):
        return _routed(step, graph_of(coupling, step.run.summary["qubits"]))


@stage("writing the Hamiltonian")
def hamiltonian_text(step: Step, circuit: Preparation) -> str:
    terms = circuit.to_measure(list(step.problem().terms().items()))
    unit = " in Hartree" if is_molecule(step.run.summary.get("molecule", {})) else ""
    header = f"# coefficient{unit}, and Pauli string; the leftmost letter is q[0] of the exported circuit\n"
    return header + "".join(f"{coefficient!r} {string}\n" for string, coefficient in terms)


def layout_for(settings: MethodSettings, qubits: int, has_electrons: bool, syndromes: Sequence[int]) -> Layout:
    """How the blocks of a run with these settings become gates."""
    method = method_class(settings.method)
    if not settings.coupling:
        return Layout(published=method.is_baseline, syndromes=tuple(syndromes))
    pool = method.pool_for(settings)
    fermionic: bool | None = settings.z_chains if pool.is_certified_pool else pool.has_z_chains
    if method.brings_generators:
        fermionic = None
    graph = graph_of(settings.coupling, qubits)
    return Layout(graph=graph, fermionic=has_electrons and fermionic, syndromes=tuple(syndromes))


def layout_of(run: StoredRun) -> Layout:
    summary = run.summary
    known = {key: value for key, value in summary["settings"].items() if key in MethodSettings.model_fields}
    has_electrons = is_molecule(summary.get("molecule", {}))
    settings = MethodSettings.model_construct(**known)
    layout = layout_for(settings, summary["qubits"], has_electrons, summary.get("qubit_syndromes", ()))
    return layout if layout.graph else layout._replace(places=tuple(summary.get("qubit_places", ())))


def _reference_of(run: StoredRun) -> int:
    return int(legacy.reference_of(run.summary)[::-1], 2)


def _routed(step: Step, graph: Graph) -> Preparation:
    """With the kind of swap that makes it shorter."""
    run = step.run
    swap_kinds = (True, False) if is_molecule(run.summary.get("molecule", {})) else (False,)
    syndromes = layout_of(run).syndromes
    layouts = [Layout(graph=graph, fermionic=kind, syndromes=syndromes) for kind in swap_kinds]
    options = [gates.as_counted(run.summary["qubits"], _reference_of(run), step.blocks, own) for own in layouts]
    return min(options, key=lambda circuit: circuit.costs)


def _as_reported(step: Step, reference: int, layout: Layout) -> Preparation:
    """A route is not stored but found again, and the summary tells whether it is the one that the run counted."""
    run, qubits = step.run, step.run.summary["qubits"]
    circuit = gates.as_counted(qubits, reference, step.blocks, layout)
    if layout.graph is None or step.row or _fits_summary(circuit, run):
        return circuit
    earlier = gates.as_counted(qubits, reference, step.blocks, layout._replace(banding=banded_by_scipy))
    if _fits_summary(earlier, run):
        return earlier
    logger.warning(
        f"{run.folder}: its route was found by an earlier liepool on another kind of processor, so it is routed anew, "
        "and the summary's qubit_places and cnots may not hold. Export the circuit, the Hamiltonian and the plan of "
        "shots again, and do not mix them with earlier exports"
    )
    return circuit


def _fits_summary(circuit: Preparation, run: StoredRun) -> bool:
    assert circuit.frame, "it prepares a problem's state"
    places = [circuit.frame.nodes[site] for site in circuit.frame.sites]
    costs = run.summary["cnots"], run.summary["cnot_depth"]
    return places == run.summary["qubit_places"] and circuit.costs == costs
