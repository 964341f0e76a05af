"""Rank 0 solves and writes. It tells the other ranks each call that it makes to the simulator, and they make it too."""

import functools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block, blocks_from_rows, rows_of_blocks
from liepool.simulators.base import Circuit, Flips, Forecast, SimulatorCore
from liepool.simulators.ranks import Ranks
from liepool.system.files import as_archive, read_archive, text_as_array

_LOCAL = ("orbital_pairs", "compile", "precision", "margin")
"""The members of the protocols that need no other rank."""
_SHARED = (
    "energies",
    "evaluate",
    "pool_gradients",
    "observe",
    "hidden_gain",
    "refine",
    "likeliest",
    "amplitudes",
    "density_matrices",
    "class_sums",
)
_KNOWN_LISTS = 16
_known: list[tuple[Block, ...]] = []
"""The lists of generators that were sent last. A pool comes again and again, and an ansatz mostly grows at its end."""


class Leader:
    """Stands for rank 0's simulator, and has exactly its capabilities."""

    def __init__(self, simulator: SimulatorCore, ranks: Ranks) -> None:
        for name in _LOCAL:
            if hasattr(simulator, name):
                setattr(self, name, getattr(simulator, name))
        for name in _SHARED:
            if hasattr(simulator, name):
                setattr(self, name, functools.partial(_call_on_all_ranks, simulator, ranks, name))


class Follower:
    """The simulator of another rank."""

    def __init__(self, simulator: SimulatorCore) -> None:
        self._simulator = simulator
        self._compiled: list[Circuit] = []
        """The last two."""

    def obey(self, call: str, arguments: Sequence[Any]) -> None:
        generators, forecast, *others = arguments
        circuit = next((known for known in self._compiled if known.generators == generators), None)
        circuit = circuit or self._simulator.compile(generators)
        self._compiled = [circuit, *(other for other in self._compiled if other is not circuit)][:2]
        getattr(self._simulator, call)(circuit._replace(forecast=forecast), *others)


def send(ranks: Ranks, call: str, *arguments: Any) -> None:
    """As JSON and arrays, since mpi4py would send objects as pickles."""
    arrays: dict[str, np.ndarray] = {}
    header = json.dumps([call, [_encoded(argument, arrays) for argument in arguments]])
    archive = bytearray(as_archive(header=text_as_array(header), **arrays))
    ranks.announce(len(archive))
    ranks.broadcast(memoryview(archive))


def receive(ranks: Ranks) -> tuple[str, list[Any]] | None:
    """The name of a call and its arguments; None once rank 0 has ended."""
    size = ranks.announce()
    if not size:
        return None
    message = bytearray(size)
    ranks.broadcast(memoryview(message))
    arrays = read_archive(message)
    call, arguments = json.loads(arrays["header"].tobytes())
    return call, [_decoded(argument, arrays) for argument in arguments]


def _call_on_all_ranks(simulator: SimulatorCore, ranks: Ranks, call: str, circuit: Circuit, *arguments: Any) -> Any:
    with ranks.exchanging():
        send(ranks, call, circuit.generators, circuit.forecast, *arguments)
        return getattr(simulator, call)(circuit, *arguments)


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> list[Any]:
    """A kind and a content for JSON. What is long goes into `arrays`, and the content is its name there."""

    def stored(array: np.ndarray) -> str:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return name

    if isinstance(value, np.ndarray):
        return ["array", stored(value)]
    if isinstance(value, str):
        return ["text", stored(text_as_array(value))]
    if isinstance(value, Forecast):
        return ["forecast", [_encoded(field, arrays) for field in value]]
    if isinstance(value, Flips):
        return ["flips", value]
    if isinstance(value, Sequence) and (not value or isinstance(value[0], Block)):
        blocks = tuple(value)
        beginnings = [known if blocks[: len(known)] == known else () for known in _known]
        longest = max(beginnings, key=len, default=())
        number = beginnings.index(longest) if longest else None
        rest = json.dumps(rows_of_blocks(blocks[len(longest) :]))
        _remember(blocks)
        return ["blocks", [number, stored(text_as_array(rest))]]
    return ["plain", value]


def _decoded(encoded: list[Any], arrays: dict[str, np.ndarray]) -> Any:
    kind, content = encoded
    if kind == "array":
        return arrays[content]
    if kind == "text":
        return arrays[content].tobytes().decode()
    if kind == "forecast":
        return Forecast(*(_decoded(field, arrays) for field in content))
    if kind == "flips":
        flips, masks = content
        return Flips(tuple(flips), tuple(map(tuple, masks)))
    if kind == "blocks":
        number, rest = content
        beginning = () if number is None else _known[number]
        blocks = beginning + blocks_from_rows(json.loads(arrays[rest].tobytes()))
        _remember(blocks)
        return blocks
    return content


def _remember(blocks: tuple[Block, ...]) -> None:
    """Make them the latest that are known, on rank 0 and on the others alike."""
    _known[:] = [blocks, *(other for other in _known if other != blocks)][:_KNOWN_LISTS]
