"""Each kernel's time beside the card's memory bandwidth, for `liepool doctor`."""

import contextlib
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import cupy

from liepool.simulators.dense.cuda import operators

Launches = dict[str, list[tuple[float, int]]]
"""By kernel, the seconds of each launch and the bytes of its arrays."""
_COPIED = 2**25  # Doubles: several times the largest cache.


@contextlib.contextmanager
def timed_launches() -> Iterator[Launches]:
    found: Launches = defaultdict(list)

    def timed(name: str, start: Callable[[], None], arguments: tuple[Any, ...]) -> None:
        size = sum(argument.nbytes for argument in arguments if isinstance(argument, cupy.ndarray))
        found[name].append((_seconds(start), size))

    operators.watchers.append(timed)
    try:
        yield found
    finally:
        operators.watchers.pop()


def bandwidth() -> float:
    """Bytes a second, read and written, of a plain copy on the card."""
    source, target = cupy.zeros(_COPIED), cupy.zeros(_COPIED)
    return 16 * _COPIED / statistics.median(_seconds(lambda: target.__setitem__(slice(None), source)) for _ in range(5))


def table(launches: Launches) -> str:
    limit = bandwidth()
    lines = [
        f"{'kernel':14}{'launches':>9}{'ms each':>10}{'GB/s':>10}{'of a copy':>11}",
        f"{'a plain copy':33}{limit / 1e9:10.1f}",
    ]
    for name, own in launches.items():
        seconds, size = map(sum, zip(*own, strict=True))
        rate, each = size / seconds, seconds / len(own)
        lines.append(f"{name:14}{len(own):9}{each * 1e3:10.3f}{rate / 1e9:10.1f}{rate / limit:11.1%}")
    return "\n".join(lines)


def _seconds(start: Callable[[], None]) -> float:
    stream = cupy.cuda.get_current_stream()
    stream.synchronize()
    began = time.perf_counter()
    start()
    stream.synchronize()
    return time.perf_counter() - began
