"""Classification and certificates"""

import os
import random
import subprocess
import sys

import numpy as np

import liepool
from benchmarks.harness import ROOT, duration, seconds, table, water
from liepool import algebra


def random_strings(qubits):
    chance = random.Random(qubits)
    return ["".join(chance.choices("IXYZ", k=qubits)) for _ in range(2 * qubits + 1)]


def beside_paulie(name, strings):
    ours, python = seconds(lambda: algebra.classify(strings)), os.environ.get("PAULIE_PYTHON", sys.executable)
    peer = subprocess.run(
        [python, ROOT / "benchmarks" / "paulie_peer.py"], input=" ".join(strings), capture_output=True, text=True
    )
    if peer.returncode:
        return name, duration(ours), "not run: set PAULIE_PYTHON to a Python that has it", "", ""
    theirs, dimension = peer.stdout.split()
    agree = int(dimension) == algebra.classify(strings).dimension
    return name, duration(ours), duration(float(theirs)), f"{float(theirs) / ours:.0f}×", "yes" if agree else "NO"


def main():
    pool = [str(string) for string in liepool.build_pool(water()).strings]
    table(
        ["strings, from text", "liepool", "PauLie", "ratio", "same dimension"],
        beside_paulie(f"water's pool of {len(pool)}", pool),
        beside_paulie("401 random ones on 200 qubits", random_strings(200)),
    )

    sizes = [125, 250, 500, 1000]
    times = [seconds(lambda s=s: algebra.classify(s), 3) for s in map(random_strings, sizes)]
    table(["qubits", *sizes], ["classifying 2N + 1 random strings", *map(duration, times)])
    certificates = []
    taken = seconds(lambda: certificates.append(liepool.verify(liepool.build_core(1000, "spin"))), 1, False)
    if not certificates[0].minimal:
        sys.exit(f"the core is not minimal: {certificates[0].reason}")
    print(
        f"The time grows as N^{np.polyfit(np.log(sizes), np.log(times), 1)[0]:.1f}, and as "
        f"N^{np.log2(times[-1] / times[-2]):.1f} over the last doubling. "
        f"A core on 1,000 qubits is built and certified in {duration(taken)}.\n"
    )

    checks = {
        "full closure": algebra.closure_check,
        "product group and inseparability": algebra.product_group_check,
        "greedy": algebra.greedy_check,
        "rank of Γ": lambda strings: algebra.gamma_rank(strings) == 2 * strings[0].qubits,
        "classification": lambda strings: algebra.classify(strings).name == f"so({2 ** strings[0].qubits})",
    }
    cores = {m: liepool.build_core(m) for m in (6, 9)}
    chance = random.Random(0)
    odd = [s for s in (liepool.PauliString(4, x, z) for x in range(16) for z in range(16)) if s.has_odd_y]
    pools = [pool for pool in (chance.sample(odd, 8) for _ in range(5000)) if algebra.gamma_rank(pool) == 8]
    table(
        [
            "check",
            *(f"a core on {m} qubits" for m in cores),
            f"passes, of {len(pools):,} random 4-qubit pools of full rank",
        ],
        *(
            [
                name,
                *(duration(seconds(lambda c=c, f=check: f(c), 1)) for c in cores.values()),
                f"{sum(map(check, pools)):,}",
            ]
            for name, check in checks.items()
        ),
    )
