"""Which qubits of a device can meet: named graphs, graphs of your own, and the part of a graph that a circuit uses."""

import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from liepool.circuits.graph_file import Edge, edges_of_items, parse_graph
from liepool.system.errors import InputError, quoted, suggestion
from liepool.system.files import read_text

NAMES = ("line", "grid", "heavy-hex")
MAX_EDGES = 10_000  # The edges must fit on a job's command line.
_EDGES = re.compile(r"[0-9]{1,9}-[0-9]{1,9}(,[0-9]{1,9}-[0-9]{1,9})*")
# And not like a file's name: it has several lines, a bracket before a pair, or only numbers.
_LOOKS_LIKE_EDGES = re.compile(r"\n|\A\s*[\[({]|[\[(]\s*[0-9]+[\s,]+[0-9]|\A[0-9]+[\s,;-][0-9\s,;-]+\Z")
_PATH_STEPS = 2_000  # From each start. The longest path is a hard problem, and any will do.


def as_coupling(given: Any) -> str:
    """A name, or the edges of a file, a text or a list as `0-1,1-2`, so that a run's settings hold its whole graph."""
    if isinstance(given, str) and (name := given.lower().replace("_", "-")) in NAMES:
        return name
    source, found = _edges_of(given)
    edges = sorted(set(found))
    if not 0 < len(edges) <= MAX_EDGES:
        raise InputError(f"{source}: has {len(edges):,} edges; a graph needs between 1 and {MAX_EDGES:,}")
    neighbours = _neighbours(edges)
    if apart := neighbours.keys() - _towards(neighbours, edges[0][0]).keys():
        raise InputError(f"{source}: is disconnected: no path leads from qubit {edges[0][0]} to qubit {min(apart)}")
    return ",".join(f"{a}-{b}" for a, b in edges)


def largest_connected(pairs: Iterable[Sequence[int]]) -> str:
    """As `as_coupling` gives it. Gates that are out of order can cut a few qubits off a device."""
    edges = [(min(pair), max(pair)) for pair in pairs]
    neighbours = _neighbours(edges)
    largest: Collection[int] = ()
    left = set(neighbours)
    while left:
        part = _towards(neighbours, min(left))
        largest = max(largest, part, key=len)
        left -= part.keys()
    return as_coupling([edge for edge in edges if edge[0] in largest])


def _edges_of(given: Any) -> tuple[str, list[Edge]]:
    """With what to call them in a message."""
    source = "the graph"
    if isinstance(given, str) and _EDGES.fullmatch(given):
        return source, edges_of_items(given.split(","), source)
    if isinstance(given, str | Path):
        if _exists(Path(given)):
            return str(given), parse_graph(read_text(Path(given), 2**22), str(given))
        if isinstance(given, str) and _LOOKS_LIKE_EDGES.search(given):
            return source, parse_graph(given, source)
        hint = suggestion(str(given), NAMES)
        raise InputError(f"{quoted(str(given))} is neither a file nor one of {', '.join(NAMES)}{hint}")
    if isinstance(given, Iterable):
        return source, edges_of_items(getattr(given, "edges", given), source)  # A NetworkX graph lists its nodes.
    raise InputError(f"should be {', '.join(NAMES)}, a file or a list of edges, not {given!r:.60}")


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # Such as a whole graph, which is too long for a file's name.
        return False


@dataclass(frozen=True, eq=False)
class Graph:
    """The connected part of a device that a circuit uses. Its *sites* are numbered along a path, where there is one."""

    nodes: tuple[int, ...]
    """The device's qubit at each site."""
    device: tuple[Edge, ...]
    """All the device's edges, by its own numbers."""

    @property
    def width(self) -> int:
        return 1 + max(itertools.chain(self.nodes, *self.device))

    @functools.cached_property
    def is_complete(self) -> bool:
        return all(len(others) == len(self.nodes) - 1 for others in self._adjacent.values())

    def path(self, start: int, end: int) -> list[int]:
        """A shortest one between two sites, with both."""
        path = [start]
        while path[-1] != end:
            path.append(self._next[end][path[-1]])
        return path

    @functools.cached_property
    def distances(self) -> list[list[int]]:
        sites = range(len(self.nodes))
        return [[len(self.path(start, end)) - 1 for end in sites] for start in sites]

    @functools.cached_property
    def _adjacent(self) -> Mapping[int, list[int]]:
        site = {node: k for k, node in enumerate(self.nodes)}
        return _neighbours((site[a], site[b]) for a, b in self.device if a in site and b in site)

    @functools.cached_property
    def _next(self) -> list[dict[int, int]]:
        return [_towards(self._adjacent, end) for end in range(len(self.nodes))]


@functools.lru_cache(64)
def graph_of(coupling: str, qubits: int) -> Graph:
    """`coupling` is as `as_coupling` gives it. A named graph is the smallest of its kind that has so many qubits."""
    if coupling == "line" or (coupling in NAMES and qubits == 1):
        return Graph(tuple(range(qubits)), tuple(itertools.pairwise(range(qubits))))
    edges = _named(coupling, qubits) if coupling in NAMES else edges_of_items(coupling.split(","), "the graph")
    neighbours = _neighbours(edges)
    if len(neighbours) < qubits:
        raise InputError(f"needs {qubits} qubits, but the coupling graph has only {len(neighbours)}")

    def merit(nodes: list[int]) -> tuple[int, int]:
        along = sum(b in neighbours[a] for a, b in itertools.pairwise(nodes))
        return along, sum(len(set(neighbours[node]).intersection(nodes)) for node in nodes)

    starts = sorted(neighbours, key=lambda node: (len(neighbours[node]), node))[:64]
    return Graph(tuple(max((_chain(neighbours, start, qubits) for start in starts), key=merit)), tuple(edges))


def _named(name: str, qubits: int) -> list[Edge]:
    """With Qiskit's numbers for the qubits."""
    from qiskit.transpiler import CouplingMap

    if name == "grid":
        rows = math.isqrt(qubits)
        device = CouplingMap.from_grid(rows, -(-qubits // rows))
    else:
        device = next(
            found for found in map(CouplingMap.from_heavy_hex, itertools.count(3, 2)) if found.size() >= qubits
        )
    return sorted({(min(edge), max(edge)) for edge in device.get_edges()})


def _chain(neighbours: Mapping[int, list[int]], start: int, length: int) -> list[int]:
    """So many connected nodes: as long a path as Warnsdorff's rule finds, with branches beside where they leave it."""
    best, stack = [start], [[start]]
    for _ in range(_PATH_STEPS):
        if not stack or len(best) == length:
            break
        path = stack.pop()
        best, taken = max(best, path, key=len), set(path)
        onward = sorted(set(neighbours[path[-1]]) - taken, key=lambda node: (len(set(neighbours[node]) - taken), node))
        stack += [[*path, node] for node in reversed(onward)]
    while len(best) < length:
        place, node = next((k, node) for k, own in enumerate(best, 1) for node in neighbours[own] if node not in best)
        best.insert(place, node)
    return best


def _neighbours(edges: Iterable[Edge]) -> Mapping[int, list[int]]:
    found = defaultdict(list)
    for first, second in edges:
        found[first].append(second)
        found[second].append(first)
    return found


def _towards(neighbours: Mapping[int, list[int]], end: int) -> dict[int, int]:
    """For each node that can reach `end`, the next on a shortest way there."""
    found, queue = {end: end}, [end]
    for node in queue:
        for other in neighbours[node]:
            if other not in found:
                found[other] = node
                queue.append(other)
    return found
