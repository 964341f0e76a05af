"""Rank 0 solves and writes. It tells the other ranks each call that it makes to the simulator, and they make it too."""

import contextlib
import functools
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import MAX_MASKS, Block
from liepool.algebra.pauli import PauliString
from liepool.simulator.cpu.class_sums import Flips
from liepool.simulator.sharing.ranks import Ranks, wait
from liepool.simulator.simulator import Circuit, Evaluation, Observation, Simulator
from liepool.simulator.sweep import CLASSES, IDLE

Order = dict[str, np.ndarray]


def send(ranks: Ranks, call: str, **arguments: Any) -> None:
    """As arrays, since mpi4py would send objects as pickles."""
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, call=call, **arguments)
    ranks.announce(archive.getbuffer().nbytes)
    wait(ranks.communicator.Ibcast(archive.getbuffer()))


def receive(ranks: Ranks) -> Order | None:
    """None once rank 0 has ended."""
    if not (size := ranks.announce()):
        return None
    message = bytearray(size)
    wait(ranks.communicator.Ibcast(message))
    with np.load(io.BytesIO(message), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}


class Leader(Simulator):
    """Rank 0's simulator."""

    def evaluate(self, circuit: Circuit, angles: np.ndarray) -> Evaluation:
        with self._together("evaluate", circuit, angles):
            return super().evaluate(circuit, angles)

    def energies(self, circuit: Circuit, angles: np.ndarray) -> tuple[float, float]:
        with self._together("energies", circuit, angles):
            return super().energies(circuit, angles)

    def pool_gradients(self, circuit: Circuit, angles: np.ndarray, pool: Sequence[Block]) -> np.ndarray:
        with self._together("pool_gradients", circuit, angles, pool=_encoded(tuple(pool))):
            return super().pool_gradients(circuit, angles, pool)

    def class_sums(self, circuit: Circuit, angles: np.ndarray, places: Sequence[int], flips: Flips) -> np.ndarray:
        with self._together("class_sums", circuit, angles, places=places, **flips._asdict()):
            return super().class_sums(circuit, angles, places, flips)

    def observe(self, circuit: Circuit, angles: np.ndarray) -> Observation:
        with self._together("observe", circuit, angles):
            return super().observe(circuit, angles)

    def amplitudes(self, circuit: Circuit, angles: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        with self._together("amplitudes", circuit, angles, alpha=alpha, beta=beta):
            return super().amplitudes(circuit, angles, alpha, beta)

    @contextlib.contextmanager
    def _together(self, call: str, circuit: Circuit, angles: np.ndarray, **arguments: Any) -> Iterator[None]:
        with self.exchange.ranks.exchanging():
            send(self.exchange.ranks, call, circuit=_encoded(circuit.generators), angles=angles, **arguments)
            yield


class Follower:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._decoded = functools.lru_cache(16)(lambda table: _decoded(table, simulator.sector.qubits))
        self._circuit = functools.lru_cache(2)(lambda table: simulator.compile(self._decoded(table)))

    def obey(self, order: Order) -> None:
        simulator, state = self._simulator, (self._circuit(order["circuit"].tobytes()), order["angles"])
        match str(order["call"]):
            case "evaluate":
                simulator.evaluate(*state)
            case "energies":
                simulator.energies(*state)
            case "pool_gradients":
                simulator.pool_gradients(*state, self._decoded(order["pool"].tobytes()))
            case "class_sums":
                simulator.class_sums(*state, order["places"].tolist(), Flips(order["flips"], order["masks"]))
            case "observe":
                simulator.observe(*state)
            case "amplitudes":
                simulator.amplitudes(*state, order["alpha"], order["beta"])


_ROW = np.dtype([("x", np.int64), ("z", np.int64), ("masks", np.int64, MAX_MASKS), ("classes", np.int64, CLASSES)])


@functools.lru_cache(16)
def _encoded(blocks: tuple[Block, ...]) -> np.ndarray:
    def padded(values: tuple[int, ...], length: int) -> tuple[int, ...]:
        return values + (IDLE,) * (length - len(values))

    return np.array(
        [(b.string.x, b.string.z, padded(b.masks, MAX_MASKS), padded(b.classes, CLASSES)) for b in blocks], _ROW
    )


def _decoded(table: bytes, qubits: int) -> tuple[Block, ...]:
    return tuple(
        Block(PauliString(qubits, x, z), tuple(masks[masks != IDLE].tolist()), tuple(classes[classes != IDLE].tolist()))
        for x, z, masks, classes in np.frombuffer(table, _ROW).tolist()
    )
