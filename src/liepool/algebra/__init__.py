"""Pauli strings and the Lie algebras that they generate, for any number of qubits."""

from liepool.algebra.anticommutation import congruence, contract, gamma, gamma_rank
from liepool.algebra.classification import LieAlgebra, classify
from liepool.algebra.enumeration import closure_check, greedy_check, lie_closure, product_group, product_group_check
from liepool.algebra.independence import is_bracket_independent, leave_one_out
from liepool.algebra.pauli import PauliString

__all__ = [
    "LieAlgebra",
    "PauliString",
    "classify",
    "closure_check",
    "congruence",
    "contract",
    "gamma",
    "gamma_rank",
    "greedy_check",
    "is_bracket_independent",
    "leave_one_out",
    "lie_closure",
    "product_group",
    "product_group_check",
]
