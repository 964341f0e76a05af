"""One H·ψ among given determinants by Fulqrum, SBD or PyCI: `python benchmarks/product_peers.py PEER INPUT.npz`

The input holds `states` (bit 2p is alpha orbital p, bit 2p+1 is beta), `ket` (creation operators in the order of those
bits), `constant`, `one_body` and `two_body` (chemists' order). Putting these into a peer's format is not timed; what
it then builds for the determinants is. Nothing of liepool is imported, so a peer may have an environment of its own.
"""

import argparse
import json
import os
import re
import tempfile
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np


def by_spin(states, ket, orbitals):
    """The alpha strings, the beta strings, and ψ with all alpha operators before all beta ones."""
    alpha, beta, betas_below, swaps = np.zeros((4, len(states)), np.int64)
    for p in range(orbitals):
        up, down = (states >> 2 * p) & 1, (states >> 2 * p + 1) & 1
        alpha |= up << p
        beta |= down << p
        swaps += up * betas_below
        betas_below += down
    return alpha, beta, np.where(swaps % 2, -ket, ket)


def timed(build, ket):
    """`build` returns the function that multiplies by H."""
    start = time.perf_counter()
    multiply = build()
    built = time.perf_counter()
    image = multiply(ket)
    return {"set_up": built - start, "product": time.perf_counter() - built, "energy": float(ket @ image)}


def with_fulqrum(states, ket, constant, one_body, two_body, stored):
    import fulqrum
    from fulqrum.convert import integrals_to_fq_fermionic_op

    orbitals = len(one_body)
    operator = integrals_to_fq_fermionic_op(one_body, two_body, float(constant)).extended_jw_transformation()
    alpha, beta, ket = by_spin(states, ket, orbitals)
    keys = beta << orbitals | alpha
    order = np.argsort(keys)  # Fulqrum sorts its strings, and ψ must follow.
    strings = [f"{key:0{2 * orbitals}b}" for key in keys[order].tolist()]

    def build():
        hamiltonian = fulqrum.SubspaceHamiltonian(operator, fulqrum.Subspace([strings]))
        hamiltonian.diagonal_vector()  # Or the first product would pay for it.
        return (hamiltonian.to_csr_linearoperator_fast() if stored else hamiltonian).matvec

    return timed(build, ket[order]) | {"version": version("fulqrum")}


def printed_by(call):
    """What a call returns and what it prints. C++ ignores sys.stdout, so the descriptor itself is redirected."""
    with tempfile.TemporaryFile("w+") as log:
        screen = os.dup(1)
        os.dup2(log.fileno(), 1)
        try:
            result = call()
        finally:
            os.dup2(screen, 1)
            os.close(screen)
        log.seek(0)
        return result, log.read()


def fcidump_lines(constant, one_body, two_body):
    """(value, p, q, r, s), with orbitals counted from 1 and 0 for an index that is absent."""
    lines = [(float(constant), 0, 0, 0, 0)]
    lines += [(value, p + 1, q + 1, 0, 0) for (p, q), value in np.ndenumerate(one_body)]
    lines += [(value, p + 1, q + 1, r + 1, s + 1) for (p, q, r, s), value in np.ndenumerate(two_body)]
    return lines


def with_sbd(states, ket, constant, one_body, two_body, stored):
    """SBD offers Python only a whole diagonalisation, which ends by taking ⟨ψ|H|ψ⟩.

    Restarted from our ψ and allowed no iteration, it does just that one product and a dot product.
    The times are those that it prints for its stages.
    """
    import sbd

    orbitals = len(one_body)
    integrals = sbd.FCIDump()
    integrals.header = {"NORB": str(orbitals), "NELEC": str(int(states[0]).bit_count())}
    integrals.integrals = fcidump_lines(constant, one_body, two_body)
    settings = sbd.GDB_SBD()
    settings.method, settings.max_it = int(stored), 0
    settings.bit_length = 2 * orbitals  # One word for a determinant, laid out as ours is.
    words = states.astype(np.uint64).reshape(-1, 1)
    with tempfile.TemporaryDirectory() as folder:
        # A restart file: how many determinants, the words in each, the determinants, the amplitudes.
        shape = np.array(words.shape, np.uint64)
        Path(folder, "ket000000.bin").write_bytes(shape.tobytes() + words.tobytes() + ket.tobytes())
        result, log = printed_by(lambda: sbd.gdb_diag(integrals, words, settings, str(Path(folder, "ket"))))
    seconds = {stage: float(taken) for stage, taken in re.findall(r"sbd: end (.+) \[Elapsed time (\S+)", log)}
    return {
        "set_up": seconds["helper construction"] + seconds["make Hamiltonian" if stored else "make diagonal term"],
        "product": seconds["Hamiltonian expectation value"],
        "energy": result["energy"],
        "version": version("sbd-eigensolver"),
    }


def with_pyci(states, ket, constant, one_body, two_body):
    """PyCI has no product without a stored matrix, and it builds that on one thread."""
    import pyci

    if "OMP_NUM_THREADS" in os.environ:
        pyci.set_num_threads(int(os.environ["OMP_NUM_THREADS"]))
    orbitals = len(one_body)
    hamiltonian = pyci.hamiltonian(float(constant), one_body, np.ascontiguousarray(two_body.transpose(0, 2, 1, 3)))
    alpha, beta, ket = by_spin(states, ket, orbitals)
    electrons = int(alpha[0]).bit_count(), int(beta[0]).bit_count()
    determinants = np.stack([alpha, beta], axis=1).astype(np.uint64).reshape(-1, 2, 1)

    def build():
        space = pyci.fullci_wfn(orbitals, *electrons, determinants)
        return pyci.sparse_op(hamiltonian, space, symmetric=True).matvec  # One triangle: half the memory.

    found = timed(build, ket)
    found["energy"] += float(constant)  # Its matrix leaves the constant out.
    return found | {"version": version("qc-pyci")}


PEERS = {
    "fulqrum": partial(with_fulqrum, stored=False),
    "fulqrum-stored": partial(with_fulqrum, stored=True),
    "sbd": partial(with_sbd, stored=False),
    "sbd-stored": partial(with_sbd, stored=True),
    "pyci": with_pyci,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("input", type=Path)
    arguments = parser.parse_args()
    with np.load(arguments.input) as file:
        given = {name: file[name] for name in ("states", "ket", "constant", "one_body", "two_body")}
    given["states"] = given["states"].ravel()  # liepool's table holds them as a column.
    for name in ("one_body", "two_body"):
        given[name] = np.ascontiguousarray(given[name])
    print(json.dumps(PEERS[arguments.peer](**given)))


if __name__ == "__main__":
    main()
