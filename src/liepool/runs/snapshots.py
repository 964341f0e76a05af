"""The ansatz at each row of a run's trace, for `export --step`.

A long run keeps every second row, then every fourth, and so on, so that its checkpoints stay small. The first row at
chemical accuracy always stays, since the tables report that one.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from liepool.algebra.block import Block, blocks_from_rows, rows_of_blocks
from liepool.system.files import text_as_array

MAX_ANGLES = 2**19
"""Of all snapshots together, which then take 6 MB."""


class Snapshot(NamedTuple):
    iteration: int
    generators: tuple[Block, ...]
    angles: np.ndarray
    """Those of the orbitals first."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    kept: tuple[Snapshot, ...] = ()
    stride: int = 1
    pinned: int | None = None
    """The first row at chemical accuracy."""
    angle_count: int = 0

    def with_row(self, snapshot: Snapshot, is_accurate: bool) -> "Snapshots":
        pinned = snapshot.iteration if is_accurate and self.pinned is None else self.pinned
        if snapshot.iteration % self.stride and snapshot.iteration != pinned:
            return self
        kept, stride = (*self.kept, snapshot), self.stride
        angle_count = self.angle_count + len(snapshot.angles)
        while angle_count > MAX_ANGLES and stride <= snapshot.iteration:
            stride *= 2
            kept = tuple(one for one in kept if one.iteration % stride == 0 or one.iteration == pinned)
            angle_count = sum(len(one.angles) for one in kept)
        return Snapshots(kept, stride, pinned, angle_count)

    def before(self, iteration: int) -> "Snapshots":
        kept = tuple(one for one in self.kept if one.iteration < iteration)
        pinned = self.pinned if self.pinned is not None and self.pinned < iteration else None
        return Snapshots(kept, self.stride, pinned, sum(len(one.angles) for one in kept))

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Each block is listed once, and a snapshot has the numbers of its own."""
        # Snapshots share their blocks as objects, and an id is much quicker to hash than a block.
        by_id = {id(block): block for one in self.kept for block in one.generators}
        numbers = {block: number for number, block in enumerate(dict.fromkeys(by_id.values()))}
        number_by_id = {key: numbers[block] for key, block in by_id.items()}
        header = {
            "stride": self.stride,
            "pinned": self.pinned,
            "blocks": rows_of_blocks(numbers),
            "sizes": [[one.iteration, len(one.generators), len(one.angles)] for one in self.kept],
        }
        generators = [number_by_id[id(block)] for one in self.kept for block in one.generators]
        return {
            "steps": text_as_array(json.dumps(header)),
            "step_generators": np.array(generators, np.int32),
            "step_angles": np.concatenate([np.zeros(0), *(one.angles for one in self.kept)]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        header = json.loads(arrays["steps"].tobytes())
        blocks = blocks_from_rows(header["blocks"])
        iterations, generator_counts, angle_counts = np.array(header["sizes"], int).reshape(-1, 3).T
        numbers = np.split(arrays["step_generators"], np.cumsum(generator_counts))[:-1]
        angles = np.split(arrays["step_angles"], np.cumsum(angle_counts))[:-1]
        kept = tuple(
            Snapshot(iteration, tuple(blocks[k] for k in own_numbers.tolist()), own_angles)
            for iteration, own_numbers, own_angles in zip(iterations.tolist(), numbers, angles, strict=True)
        )
        return cls(kept, header["stride"], header["pinned"], int(angle_counts.sum()))
