"""CEO-ADAPT-VQE*, the strongest published baseline (Ramôa and others, arXiv 2407.08696).

A *coupled exchange* is the sum or the difference of the qubit excitations on the same four qubits. With one parameter
it takes 9 CNOTs. With a parameter for each excitation it takes 13, as one excitation alone does.

Each step fills a layer with exchanges on disjoint qubits (TETRIS), and BFGS goes on from the last inverse Hessian.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block
from liepool.methods.adapt import Adapt
from liepool.methods.base import Setup, Style
from liepool.methods.options import MAX_BATCH, MethodSettings
from liepool.methods.pool_kinds import QUBIT_EXCITATIONS, qubit_excitations
from liepool.methods.selection import Candidate, MeasureGradients, descending
from liepool.pools.blocks import coupled_exchange

_NO_GRADIENT = 1e-8


class CeoAdapt(Adapt):
    pool_kind = QUBIT_EXCITATIONS
    size_option = None
    style = Style(6, "#E69F00", "P")
    is_baseline = True

    @classmethod
    def defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        as_published = {"batch": MAX_BATCH, "tetris": True, "recycle_hessian": True}
        return as_published | {"inner_iterations": 200, "prune": False, "kicks": 0}

    @classmethod
    def check(cls, settings: MethodSettings) -> None:
        if settings.prune:
            raise ValueError("pruning is not for ceo-adapt")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, [qubit_excitations(setup.problem, setup.settings)])

    def rank(self, pool: Sequence[Block], measure: MeasureGradients, batch: int) -> Iterator[Candidate]:
        """By the plain gradient, as published. Only the excitations are measured, since an exchange's follows."""
        gradients = abs(measure(pool))
        on_same_qubits: dict[int, list[int]] = defaultdict(list)
        for k in descending(gradients, np.ones(len(pool))):
            on_same_qubits[pool[k].support].append(k)
        groups = list(on_same_qubits.values())
        # The better of the sum and the difference of a group's two steepest: max|g₁ ± g₂| = |g₁| + |g₂|.
        exchange_gradients = np.array([gradients[group[:2]].sum() for group in groups])

        for number in descending(exchange_gradients, exchange_gradients):
            group = groups[number]
            with_gradient = sorted(k for k in group if gradients[k] > _NO_GRADIENT)
            if len(with_gradient) == 1 and len(group) > 1:
                # One parameter will do (OVP-CEO, 9 CNOTs). The sum and the difference tie, and we take the sum.
                chosen = coupled_exchange(pool[group[0]], pool[group[1]])
            else:  # One for each excitation with a gradient (MVP-CEO, 13 CNOTs).
                chosen = dataclasses.replace(pool[group[0]], classes=tuple(pool[k].classes[0] for k in with_gradient))
            scaled_gradient = exchange_gradients[number] * self.scales([chosen])[0]
            yield Candidate(chosen, gain=scaled_gradient**2 / 2)


METHOD = CeoAdapt
