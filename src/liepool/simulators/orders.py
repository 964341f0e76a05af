"""Rank 0 solves and writes. It tells the other ranks each call that it makes to the simulator, and they make it too."""

import functools
import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block, blocks_from_rows, rows_of_blocks
from liepool.simulators.base import Circuit, Evaluation, Flips, Observation, Outlook, Simulator
from liepool.simulators.ranks import Ranks
from liepool.system.files import as_archive

Order = dict[str, np.ndarray]


def send(ranks: Ranks, call: str, **arguments: Any) -> None:
    """As arrays and text, since mpi4py would send objects as pickles."""
    arrays = {
        key: np.frombuffer(value.encode(), np.uint8) if isinstance(value, str) else value
        for key, value in arguments.items()
    }
    archive = bytearray(as_archive(call=call, **arrays))
    ranks.announce(len(archive))
    ranks.broadcast(memoryview(archive))


def receive(ranks: Ranks) -> Order | None:
    """None once rank 0 has ended."""
    if not (size := ranks.announce()):
        return None
    message = bytearray(size)
    ranks.broadcast(memoryview(message))
    with np.load(io.BytesIO(message), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}


def text_of(order: Order, key: str) -> str:
    return order[key].tobytes().decode()


class Leader:
    """Rank 0's simulator."""

    def __init__(self, simulator: Simulator, ranks: Ranks) -> None:
        self.own, self._ranks = simulator, ranks
        self.compile, self.orbital_pairs = simulator.compile, simulator.orbital_pairs
        self.is_exact = simulator.is_exact

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        return self._together("evaluate", circuit, angles)

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        return self._together("energies", circuit, angles)

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        return self._together("observe", circuit, angles)

    def confirm(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        return self._together("confirm", circuit, angles)

    def likeliest(self, circuit: Circuit, angles: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        return self._together("likeliest", circuit, angles, count, count=count)

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        return self._together("pool_gradients", circuit, angles, pool, pool=_encoded(tuple(pool)))

    def class_sums(self, circuit: Circuit, angles: np.ndarray, positions: Sequence[int], flips: Flips) -> np.ndarray:
        return self._together("class_sums", circuit, angles, positions, flips, flips=json.dumps([positions, *flips]))

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self._together("amplitudes", circuit, angles, states, states=states)

    def density_matrices(self, circuit: Circuit, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._together("density_matrices", circuit, angles)

    def _together(self, call: str, circuit: Circuit, angles: np.ndarray, *arguments: Any, **encoded: Any) -> Any:
        if outlook := circuit.outlook:
            encoded |= {"expected": outlook.angles, "precision": outlook.precision}
            encoded |= {} if outlook.kept is None else {"unpruned": _encoded(outlook.generators), "kept": outlook.kept}
        with self._ranks.exchanging():
            send(self._ranks, call, circuit=_encoded(circuit.generators), angles=angles, **encoded)
            return getattr(self.own, call)(circuit, angles, *arguments)


class Follower:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._circuit = functools.lru_cache(2)(lambda text: simulator.compile(_decoded(text)))

    def obey(self, order: Order) -> None:
        arguments: list[Any] = [order["states"]] if "states" in order else []
        if "count" in order:
            arguments = [int(order["count"])]
        if "pool" in order:
            arguments = [_decoded(text_of(order, "pool"))]
        if "flips" in order:
            positions, flips, masks = json.loads(text_of(order, "flips"))
            arguments = [positions, Flips(tuple(flips), tuple(map(tuple, masks)))]
        circuit = self._circuit(text_of(order, "circuit"))
        if "expected" in order:
            generators = _decoded(text_of(order, "unpruned")) if "kept" in order else circuit.generators
            outlook = Outlook(generators, order["expected"], float(order["precision"]), order.get("kept"))
            circuit = circuit._replace(outlook=outlook)
        getattr(self._simulator, str(order["call"]))(circuit, order["angles"], *arguments)


@functools.lru_cache(16)
def _encoded(blocks: tuple[Block, ...]) -> str:
    return json.dumps(rows_of_blocks(blocks))


@functools.lru_cache(16)
def _decoded(text: str) -> tuple[Block, ...]:
    return blocks_from_rows(json.loads(text))
