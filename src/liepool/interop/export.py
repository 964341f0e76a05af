"""A finished run as a circuit, and as the Hamiltonian to measure after it. The two alone give the run's energy."""

import itertools

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.fermions import reordered
from liepool.circuits import preparation
from liepool.circuits.preparation import Preparation
from liepool.interop.jordan_wigner import qubit_hamiltonian
from liepool.runs.records import Run, read_integrals
from liepool.solvers.methods import METHODS
from liepool.system.progress import stage


@stage("writing the circuit")
def circuit_of(run: Run, compile: bool = False) -> Preparation:
    summary, places = run.summary, _places(run)
    occupied = [*range(0, 2 * summary["alpha_electrons"], 2), *range(1, 2 * summary["beta_electrons"], 2)]
    reference = f2.mask(places[qubit] for qubit in occupied)
    blocks = [_moved(block, places) for block in _blocks(run)]
    if compile:
        return preparation.compiled(summary["qubits"], reference, blocks)
    return preparation.plain(summary["qubits"], reference, blocks, METHODS[summary["settings"]["method"]].is_baseline)


@stage("writing the Hamiltonian")
def hamiltonian_text(run: Run) -> str:
    terms = _moved(list(qubit_hamiltonian(read_integrals(run)).items()), _places(run))
    header = "# coefficient in Hartree, and Pauli string; the leftmost letter is q[0] of the exported circuit\n"
    return header + "".join(f"{coefficient!r} {string}\n" for string, coefficient in terms)


def _places(run: Run) -> list[int]:
    return run.summary.get("qubit_places") or list(range(run.summary["qubits"]))


def _moved(terms: list[Rotation], places: list[int]) -> list[Rotation]:
    if places == sorted(places):
        return terms
    carried = ((reordered(string, places), factor) for string, factor in terms)
    return [(string, sign * factor) for (string, sign), factor in carried]


def _blocks(run: Run) -> list[list[Rotation]]:
    """Format 1 does not list them: there a block is one string, or all neighbours that flip the same qubits."""
    rows = run.ansatz
    if "block_sizes" in run.summary:
        ends = list(itertools.accumulate(run.summary["block_sizes"], initial=0))
        return [rows[start:stop] for start, stop in itertools.pairwise(ends)]
    if METHODS[run.summary["settings"]["method"]].pool == "strings":
        return [[row] for row in rows]
    return [list(block) for _, block in itertools.groupby(rows, key=lambda row: row[0].x)]
