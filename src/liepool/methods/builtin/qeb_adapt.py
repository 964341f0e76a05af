"""QEB-ADAPT-VQE, a baseline (Yordanov and others, arXiv 2011.10540).

It is ADAPT on qubit excitations: the singles and doubles between any qubits, without their Jordan-Wigner Z chains.
Each step appends one. The optimiser is ours, and so is the scaling of the gradients.
"""

from typing import Any

from liepool.methods.adapt import Adapt
from liepool.methods.base import Setup, Style
from liepool.methods.pool_kinds import QUBIT_EXCITATIONS, qubit_excitations


class QebAdapt(Adapt):
    pool_kind = QUBIT_EXCITATIONS
    style = Style(5, "#404040", "^")
    runs_on_shots = True
    is_baseline = True

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"batch": 1, "prune": False, "kicks": 0}

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [qubit_excitations(setup.problem, setup.settings)])


METHOD = QebAdapt
