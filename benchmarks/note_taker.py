"""Usage: python -m benchmarks.note_taker FOLDER ARGUMENTS. It runs the command line, and imports nothing else.

Each rank then leaves in the folder the seconds in which more than one thread was at work, and its peak memory.
"""

import json
import os
import resource
import sys
import time
from pathlib import Path

from liepool import cli


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command line does, before NumPy is loaded.
    from liepool.simulators.kernels import threads

    folder, shared_seconds = Path(sys.argv.pop(1)), []
    unwatched = threads.in_parallel

    def in_parallel(kernel, operations, *arguments):
        started = time.perf_counter()
        unwatched(kernel, operations, *arguments)
        if threads.workers_for(operations) > 1:
            shared_seconds.append(time.perf_counter() - started)

    threads.in_parallel = in_parallel  # The simulators have not imported it yet.
    try:
        cli.main()
    finally:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        (folder / f"{os.getpid()}.notes").write_text(json.dumps([sum(shared_seconds), peak]))


if __name__ == "__main__":
    main()
