"""The blocks of direct CI, in which all alpha electrons come before the beta ones: filling them, and reading them.

A *task* is a few rows of one block. It adds to them in a fixed order, so neither threads nor ranks change a sum.
"""

from typing import NamedTuple

import numpy as np

from liepool.simulator.cpu.bits import sign_of
from liepool.simulator.cpu.direct_tables import TILE, Strings
from liepool.simulator.cpu.intrinsics import (
    LANES,
    fma,
    load,
    popcount,
    splat,
    total,
)
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import first_ticket, next_ticket

BLOCK = np.dtype([(name, np.int64) for name in ("offset", "stride", "alpha", "rows", "beta", "columns", "beta_class")])
"""This rank's rows of a block. `alpha` and `beta` are where its rows and its columns start among the strings."""


class Panel(NamedTuple):
    """All ranks' rows of each block, but only the columns `first:first + width`."""

    number: int
    among: int
    first: int
    width: int
    amplitudes: np.ndarray
    offsets: np.ndarray
    strides: np.ndarray


@inline
def rows_of(task: np.ndarray, block: np.void) -> range:
    return range(task[1], min(task[1] + TILE, block["rows"]))


@kernel
def arrange(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    first_index: int,
    ket: np.ndarray,
    own: np.ndarray,
    product: np.ndarray,
    occupied: np.ndarray,
) -> None:
    """Copy ψ into the blocks, with the sign of putting alpha electrons first, and clear the product."""
    task = first_ticket(tickets)
    while task < len(tasks):
        block, any_amplitude = blocks[tasks[task, 0]], False
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in rows_of(tasks[task], block):
            code, crossings = strings.alpha_codes[block["alpha"] + row], strings.crossings[block["alpha"] + row]
            start = block["offset"] + row * block["stride"]
            line = own[start : start + block["stride"]]
            for column in range(block["columns"]):
                line[column] = sign_of(crossings & bits[column]) * ket[np.uint64((code ^ codes[column]) - first_index)]
                any_amplitude |= line[column] != 0.0
            line[block["columns"] :] = 0.0
            product[start : start + block["stride"]] = 0.0
        if any_amplitude:
            occupied[tasks[task, 0]] = 1.0
        task = next_ticket(tickets)


@kernel
def write(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    first_index: int,
    product: np.ndarray,
    out: np.ndarray,
    adding: bool,
) -> None:
    """The way back from the blocks to a vector."""
    task = first_ticket(tickets)
    while task < len(tasks):
        block = blocks[tasks[task, 0]]
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in rows_of(tasks[task], block):
            code, crossings = strings.alpha_codes[block["alpha"] + row], strings.crossings[block["alpha"] + row]
            line = product[block["offset"] + row * block["stride"] :]
            for column in range(block["columns"]):
                at, value = (
                    np.uint64((code ^ codes[column]) - first_index),
                    sign_of(crossings & bits[column]) * line[column],
                )
                out[at] = out[at] + value if adding else value
        task = next_ticket(tickets)


@kernel
def sum_rows(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    own: np.ndarray,
    product: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each row, its weight times its electrons, and its dot with the product."""
    for task in range(worker, len(tasks), workers):
        block = blocks[tasks[task, 0]]
        electrons = popcount(strings.bits[block["alpha"]]) + popcount(strings.bits[block["beta"]])
        for row in rows_of(tasks[task], block):
            weight = dot = splat(own, 0.0)
            start = block["offset"] + row * block["stride"]
            for at in range(start, start + block["stride"], LANES):
                weight, dot = fma(load(own, at), load(own, at), weight), fma(load(own, at), load(product, at), dot)
            sums[TILE * task + row % TILE, 0], sums[TILE * task + row % TILE, 1] = electrons * total(weight), total(dot)
