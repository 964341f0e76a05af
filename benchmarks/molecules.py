"""Default MB-ADAPT on molecules that it was not tuned on, with FCI checked against PySCF's roots sorted by spin."""

import logging
import sys
import tempfile

import scipy.linalg
from pyscf import fci

import liepool
from benchmarks import zoo
from benchmarks.harness import agreement, table

ACCURACY = 1.6e-3


def lowest_root_of_its_spin(integrals):
    """From the whole matrix, so that no root is missed."""
    n, electrons = integrals.orbitals, (integrals.alpha, integrals.beta)
    addresses, matrix = fci.direct_spin1.pspace(integrals.one_body, integrals.two_body, n, electrons, np=10**6)
    energies, states = scipy.linalg.eigh(matrix, subset_by_index=(0, min(len(matrix), 60) - 1))
    spin = (integrals.alpha - integrals.beta) / 2
    for energy, state in zip(energies, states[addresses.argsort()].T, strict=True):
        if fci.spin_square(state.copy(), n, electrons)[0] < spin * (spin + 1) + 0.5:
            return energy + integrals.constant
    sys.exit("no root has the spin")


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())


def outcome(name):
    heard = Warnings()
    logging.getLogger("liepool").addHandler(heard)
    molecule = zoo.load(name)
    with tempfile.TemporaryDirectory() as out:
        found = liepool.run(molecule, "mb-adapt", out, target_error=ACCURACY).summary
    logging.getLogger("liepool").removeHandler(heard)
    exact, spin = lowest_root_of_its_spin(molecule.integrals), molecule.description["spin"] / 2
    agreement(found["fci_energy"], exact, 1e-8)
    is_right = abs(found["energy"] - exact) <= ACCURACY and abs(found["spin_squared"] - spin * (spin + 1)) <= 0.1
    if is_right != (found["stop_reason"] == "target_error"):
        sys.exit(f"{name} is misreported")
    if not is_right and not any(message.startswith(out) for message in heard.messages):
        sys.exit(f"{name} ends in a wrong state unannounced")
    notes = [note for words, note in NOTES.items() if any(words in message for message in heard.messages)]
    costs = f"{found['error']:.1e}", f"{abs(found['spin_squared']):.2f}", f"{found['cnots']:,}"
    return name, found["qubits"], "yes" if is_right else "no", *costs, "; ".join(notes)


NOTES = {
    "shuts out": "reference replaced",
    "higher spin": "a higher spin lies lower",
    "another symmetry": "shut out",
    "wrong spin": "wrong spin",
    "stalled": "stalled",
    "splits the degenerate": "cuts a shell",
}


def main():
    rows = [outcome(name) for name in zoo.NAMES]
    table(["molecule", "qubits", "reached", "error, Ha", "⟨S²⟩", "CNOTs", "announced"], *rows)
    print(f"{sum(row[2] == 'yes' for row in rows)} of {len(rows)} reach chemical accuracy in the right spin")
