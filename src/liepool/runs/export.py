"""A finished run as a circuit, and as the Hamiltonian to measure after it. The two alone give the run's energy."""

from liepool.circuits import gates
from liepool.circuits.costs import Layout
from liepool.circuits.coupling import as_coupling, graph_of
from liepool.circuits.gates import Preparation
from liepool.methods.catalogue import METHODS
from liepool.problems.options import is_molecule
from liepool.runs import legacy
from liepool.runs.results import Run, read_blocks, read_problem
from liepool.system.errors import concerning
from liepool.system.progress import stage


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
        return gates.as_counted(qubits, reference, blocks, own)
    free = [gates.compiled(qubits, reference, blocks, own.places)] if compile else []
    if graph is None:
        return free[0]
    free.append(gates.as_counted(qubits, reference, blocks, Layout(own.places)))
    kinds = (True, False) if is_molecule(run.summary.get("molecule", {})) else (False,)
    options = [gates.as_counted(qubits, reference, blocks, Layout(graph=graph, fermionic=kind)) for kind in kinds]
    options += [gates.routed_by_qiskit(circuit, graph) for circuit in free if circuit.costs.cnots]
    return min(options, key=lambda circuit: circuit.costs)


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
