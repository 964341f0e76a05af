"""A state that the user chooses by its irrep and its root, and the determinant from which a circuit can reach it."""

from dataclasses import replace
from functools import reduce
from operator import xor

import numpy as np
from pyscf import lib

from liepool.algebra import f2
from liepool.chemistry.integrals import ChosenState, Integrals
from liepool.chemistry.small_ci import SmallCi
from liepool.system.errors import InputError, quoted
from liepool.system.progress import stage


@stage("looking for the state")
def with_state(integrals: Integrals, irrep: str | None, root: int) -> Integrals:
    """The orbitals stay as they are, so that all roots share their qubits. Without an irrep, it keeps the present one.

    The reference is the leading determinant of that root in the small CI.
    """
    marked = replace(integrals, state=ChosenState(root, integrals.start))
    number = marked.irrep_of(marked.start) if irrep is None else _number_of(irrep, integrals)
    with lib.with_omp_threads(1):
        ci = SmallCi(marked, irrep=number)
        states = ci.refined_states(number, root + 1)
    if len(states) <= root:
        name = integrals.point_group.names[number] if integrals.point_group else "the reference's"
        found = f"{len(states) or 'no'} state{'s' * (len(states) > 1)} with spin {integrals.alpha - integrals.beta}"
        if ci.has_all_orbitals:
            raise InputError(f"has {found} in the irrep {name}, so there is no root {root}; roots count from 0")
        raise InputError(
            f"the search near the Fermi level finds {found} in the irrep {name}, so it has no reference for root "
            f"{root}; choose an active space with the orbitals of that state"
        )
    return replace(integrals, state=ChosenState(root, states[root].determinant))


def carried_state(before: Integrals, rotation: np.ndarray, after: Integrals) -> Integrals:
    """`after` is `before` in the orbitals that are the columns of `rotation`, each of which has one irrep."""
    assert before.state, "it has one to carry"
    nearest = abs(rotation).argmax(axis=1).tolist()
    # Two electrons may land on one qubit, and cancel. That keeps the irrep, which is all that is needed here.
    of_same_irrep = reduce(xor, (1 << 2 * nearest[q // 2] + q % 2 for q in f2.set_bits(before.start)))
    return with_state(replace(after, state=ChosenState(0, of_same_irrep)), None, before.state.root)


def _number_of(irrep: str, integrals: Integrals) -> int:
    if integrals.point_group is None:
        raise InputError(
            f"its orbitals have no named irreps, so {quoted(irrep)} means nothing; an XYZ file needs an exactly "
            "symmetric geometry, an FCIDUMP several irreps in ORBSYM, and a PySCF mean field symmetry=True"
        )
    # Cs has A' and A", which is also typed A''.
    names = [name.lower() for name in integrals.point_group.names]
    if (wanted := irrep.lower().replace("''", '"')) not in names:
        listed = ", ".join(integrals.point_group.names)
        raise InputError(f"has no irrep {quoted(irrep)}; those of its largest abelian group are {listed}")
    return names.index(wanted)
