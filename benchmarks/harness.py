"""Timing, a process for each contender so that its peak memory is its own, and tables."""

import importlib
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np

import liepool
from liepool.algebra.block import Block
from liepool.pools.placements import y_cycle
from liepool.problems.molecular import Molecular
from liepool.simulators.choice import simulator_for
from liepool.simulators.kernels.intrinsics import LANES, fma, splat, total
from liepool.simulators.kernels.threads import in_parallel

ROOT = Path(__file__).parents[1]
WATER = ROOT / "config" / "water.xyz"
# A process inherits its parent's peak memory, so a small one starts each program.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print("", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, end="")
sys.exit(status != 0)
"""


def water(**options):
    return liepool.load_molecule(WATER, basis="6-31g", **options)


def chain(atoms):
    from pyscf import gto

    return liepool.load_molecule(gto.M(atom=[("H", (0, 0, 0.8 * k)) for k in range(atoms)]))


def assemble(integrals, generators, *arguments, **options):
    """The simulator of a molecule's integrals."""
    return simulator_for(Molecular(integrals), generators, *arguments, **options)


def layered_ansatz(molecule, layers):
    """NI-DUCC's generators, and small angles."""
    pools = y_cycle(liepool.build_pool(molecule).strings, seed=0, count=layers)
    generators = [Block(string) for layer in range(layers) for string in pools[layer % len(pools)]]
    return generators, np.random.default_rng(0).normal(scale=0.05, size=len(generators))


def seconds(work, repeats=5, warm_up=True):
    """The median."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def multiply_adds_a_second():
    """The machine's limit, in doubles, on all threads."""
    steps, like = 2**25, np.zeros(1)
    return 10 * LANES * steps / seconds(lambda: in_parallel(_multiply_add, 2**40, like, steps))


@numba.njit(nogil=True)
def _multiply_add(worker, workers, like, steps):
    """Ten independent chains."""
    x = splat(like, 0.5)
    a, b, c, d, e = splat(like, 1.0), splat(like, 2.0), splat(like, 3.0), splat(like, 4.0), splat(like, 5.0)
    f, g, h, i, j = splat(like, 6.0), splat(like, 7.0), splat(like, 8.0), splat(like, 9.0), splat(like, 10.0)
    for _ in range(steps // workers):
        a, b, c, d, e = fma(x, a, x), fma(x, b, x), fma(x, c, x), fma(x, d, x), fma(x, e, x)
        f, g, h, i, j = fma(x, f, x), fma(x, g, x), fma(x, h, x), fma(x, i, x), fma(x, j, x)
    return total(fma(a, b, fma(c, d, fma(e, f, fma(g, h, fma(i, j, x))))))


def launch(command):
    """The output, the seconds and the peak gigabytes of a program."""
    done = subprocess.run(
        [sys.executable, "-c", _WATCHER, *map(str, command)], cwd=ROOT, stdout=subprocess.PIPE, text=True
    )
    if done.returncode:
        sys.exit(f"{command} failed")
    output, taken, kilobytes = done.stdout.rsplit(" ", 2)
    return output, float(taken), int(kilobytes) * 1024 / 1e9


def launcher(ranks):
    return [Path(sys.executable).with_name("mpiexec"), "--bind-to", "none", "-n", ranks] if ranks > 1 else []


def apart(function, *arguments, launcher=()):
    """What `function` returns in a fresh process, a dictionary, with `memory` added."""
    name = f"{function.__module__}:{function.__name__}"
    output, _, memory = launch([*launcher, sys.executable, "-m", "benchmarks.harness", name, json.dumps(arguments)])
    return json.loads(output.splitlines()[-1]) | {"memory": memory}


def agreement(found, expected, tolerance=1e-9):
    difference = float(np.abs(np.subtract(found, expected)).max())
    if not difference <= tolerance:
        sys.exit(f"the answers differ by {difference}")
    return f"{difference:.0e}"


def compare(found):
    """A row for each contender's `seconds`, `memory` and `answer`, against the first."""
    us = next(iter(found.values()))

    def row(name, them):
        ratio, difference = them["seconds"] / us["seconds"], agreement(them["answer"], us["answer"])
        return name, duration(them["seconds"]), f"{ratio:.3g}×", f"{them['memory']:.2f} GB", difference

    table(["program", "time", "against liepool", "peak memory", "answers differ by"], *map(row, found, found.values()))


def table(header, *rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def duration(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


if __name__ == "__main__":
    module, name = sys.argv[1].split(":")
    if (result := getattr(importlib.import_module(module), name)(*json.loads(sys.argv[2]))) is not None:
        print(json.dumps(result, default=lambda value: value.tolist()))
