"""H·ψ on water's whole sector, without a matrix"""

import itertools

import numpy as np
from pyscf.fci import cistring, direct_spin1, direct_spin1_symm

from benchmarks.harness import apart, compare, layered_ansatz, multiply_adds_a_second, seconds, water
from liepool.algebra import f2
from liepool.problems.molecular import Molecular
from liepool.simulators.dense.cpu.direct import DirectCi
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Sector
from liepool.simulators.ranks import ALONE

PROBES = slice(None, None, 997)


def problem():
    molecule = water()
    sector = Sector.shared_by(Molecular(molecule.integrals), [g.string.x for g in layered_ansatz(molecule, 1)[0]])
    return molecule.integrals, sector, np.random.default_rng(0).normal(size=sector.size)


def ours():
    integrals, sector, ket = problem()
    hamiltonian, out = DirectCi(integrals, sector, Exchange(ALONE, [0, sector.size])), np.empty_like(ket)
    limit = Estimate.of(Molecular(integrals), sector.sector_qubits).csr_entries / multiply_adds_a_second()
    return {"seconds": seconds(lambda: hamiltonian.apply(ket, out)), "answer": out[PROBES], "limit": limit}


def with_pyscf():
    """Only `contract_2e` is timed, not the copies into and out of its layout."""
    integrals, sector, ket = problem()
    n, irreps = integrals.orbitals, integrals.irreps.astype(np.int32)
    (alpha_codes, beta_codes), crossings = sector.string_codes, f2.xor_table((1 << np.arange(n)) - 1)
    out, taken = np.zeros_like(ket), 0.0
    for electrons in itertools.product(range(1, n + 1, 2), repeat=2):
        addresses = np.hstack(direct_spin1_symm.sym_allowed_indices(electrons, irreps, 0))
        if not len(addresses):
            continue
        alpha, beta = (cistring.make_strings(range(n), count) for count in electrons)
        alpha, beta = alpha[addresses // len(beta)], beta[addresses % len(beta)]
        index = alpha_codes[alpha] ^ beta_codes[beta]
        signs = (-1.0) ** np.bitwise_count(crossings[alpha] & beta)
        absorbed = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, n, electrons, 0.5)
        links = [cistring.gen_linkstr_index_trilidx(range(n), count) for count in electrons]
        arguments = absorbed, signs * ket[index], n, electrons, links, irreps, 0
        out[index] = signs * direct_spin1_symm.contract_2e(*arguments).ravel() + integrals.constant * ket[index]
        taken += seconds(lambda arguments=arguments: direct_spin1_symm.contract_2e(*arguments), 3, False)
    return {"seconds": taken, "answer": out[PROBES]}


def main():
    us = apart(ours)
    compare({"liepool": us, "PySCF, contract_2e with symmetry": apart(with_pyscf)})
    print(f"liepool takes {us['seconds'] / us['limit']:.0f} times as long as a multiply-add for each entry of H.")
