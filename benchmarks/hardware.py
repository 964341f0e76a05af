"""On a line and on heavy-hex: block-ADAPT that knows the graph, beside circuits that are routed afterwards"""

import multiprocessing
import statistics

import liepool
from benchmarks import zoo
from benchmarks.circuits import ACCURACY, ORBITALS
from benchmarks.harness import table
from liepool.circuits.coupling import graph_of
from liepool.circuits.gates import routed_by_qiskit
from liepool.runs.export import circuit_of

GRAPHS = ("line", "heavy-hex")


def counts(name):
    """By contender, the CNOTs on each graph. None where Hartree-Fock is accurate already."""
    molecule = zoo.load(name)

    def run(method, **options):
        found = liepool.run(molecule, method, target_error=ACCURACY, max_parameters=1000, **ORBITALS, **options)
        assert found.summary["stop_reason"] == "target_error", (name, method)
        return found

    free = {method: run(method) for method in ("block-adapt", "ceo-adapt")}
    if not free["block-adapt"].summary["cnots"]:
        return None
    found = {"`block-adapt --coupling`": [run("block-adapt", coupling=graph).summary["cnots"] for graph in GRAPHS]}
    for method, own in free.items():
        graphs = [graph_of(graph, molecule.qubits) for graph in GRAPHS]
        found[f"`{method}`, then `export --coupling`"] = [circuit_of(own, coupling=g).costs.cnots for g in GRAPHS]
        found[f"`{method}`, then Qiskit alone"] = [routed_by_qiskit(circuit_of(own), g).costs.cnots for g in graphs]
    return found | {f"`{method}`, all to all": [own.summary["cnots"]] * 2 for method, own in free.items()}


def main():
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        found = list(filter(None, workers.map(counts, zoo.NAMES, 1)))

    def mean(contender, graph):
        return f"{statistics.geometric_mean(own[contender][graph] for own in found):.1f}"

    table(
        [f"CNOTs, geometric mean of {len(found)}", *GRAPHS],
        *([name, mean(name, 0), mean(name, 1)] for name in found[0]),
    )
