"""S²·ψ on the blocks of direct CI.

S² = Sz² + (lone electrons)/2 − Σ_{p≠q} (E_pq)_alpha (E_qp)_beta
"""

import numpy as np

from liepool.simulator.cpu.bits import sign_of
from liepool.simulator.cpu.direct_blocks import Panel, rows_of
from liepool.simulator.cpu.direct_tables import Exchanges, Pairs, Strings
from liepool.simulator.cpu.intrinsics import (
    popcount,
)
from liepool.simulator.cpu.jit import kernel
from liepool.simulator.cpu.threads import first_ticket, next_ticket


@kernel
def times_spin(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    pairs: Pairs,
    sources: np.ndarray,
    panel: Panel,
    own: np.ndarray,
    product: np.ndarray,
    exchanges: Exchanges,
    weight: float,
    by_counts: np.ndarray,
    one_way: bool,
) -> None:
    """Add this panel's part of `(weight · S² + by_counts) · ψ` to the product.

    `one_way` takes half the exchanges twice, which has the same expectation value.
    """
    task = first_ticket(tickets)
    while task < len(tasks):
        b = tasks[task, 0]
        block = blocks[b]
        starts = exchanges.starts[2 * len(pairs.orbitals) * (block["beta_class"] * panel.among + panel.number) :]
        betas = strings.bits[block["beta"] :]
        for row in rows_of(tasks[task], block):
            alpha, start = strings.bits[block["alpha"] + row], block["offset"] + row * block["stride"]
            line, result = own[start:], product[start:]
            shared = (
                by_counts[popcount(alpha), popcount(betas[0])]
                + weight * (popcount(alpha) - popcount(betas[0])) ** 2 / 4
            )
            for column in range(0 if panel.number else block["columns"]):
                result[column] += (shared + weight / 2 * popcount(alpha ^ betas[column])) * line[column]
            for kind in range(sources.shape[1]):
                source = sources[b, kind]
                if source < 0 or not weight:
                    continue
                for pair in range(pairs.kind_starts[kind], pairs.kind_starts[kind + 1]):
                    filled, empty = alpha & pairs.orbitals[pair], ~alpha & pairs.orbitals[pair]
                    if not filled or not empty or (one_way and filled < empty):
                        continue
                    linked = np.uint64(
                        panel.offsets[source] + panel.strides[source] * strings.ranks[alpha ^ filled ^ empty]
                    )
                    factor, at = (
                        -weight * (1 + one_way) * sign_of(alpha & pairs.chains[pair]),
                        2 * pair + (filled < empty),
                    )
                    for k in range(np.uint64(starts[at]), np.uint64(starts[at + 1])):
                        amplitude = panel.amplitudes[linked + exchanges.sources[k]]
                        result[exchanges.targets[k]] += factor * exchanges.signs[k] * amplitude
        task = next_ticket(tickets)
