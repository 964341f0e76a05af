"""Turning SIGTERM and Ctrl-C into one exception, so that a run can save before it ends."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.exit_status = 128 + number


_received: list[int] = []


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Raise at the first signal, and ignore later ones: SLURM may send a second while we save."""

    def handle(number: int, _: Any) -> None:
        if not _received:
            _received.append(number)
            raise_if_interrupted()

    before = {number: signal.signal(number, handle) for number in SIGNALS}
    try:
        yield
    finally:
        # An interrupted process is on its way out, and a second signal must not cut that short.
        for number, handler in before.items() if not _received else ():
            signal.signal(number, handler)


def raise_if_interrupted() -> None:
    """Again, since an exception inside one of the compiler's callbacks is swallowed."""
    if _received:
        raise Interrupted(_received[0])
