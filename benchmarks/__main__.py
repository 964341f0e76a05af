"""Usage: python -m benchmarks [SECTION ...]. Run it with nothing else running."""

import importlib
import os
import sys

SECTIONS = (
    "rotation",
    "gradient",
    "hamiltonian",
    "tups",
    "algebra",
    "sharing",
    "traffic",
    "gpu_counts",
    "commands",
    "large",
    "spins",
    "long_chains",
    "large_pools",
    "selected",
    "scaling",
    "products",
    "truncation",
    "references",
    "uncertainty",
    "warm_scan",
    "molecules",
    "circuits",
    "hardware",
    "shots",
    "noise",
    "noise_aware",
    "finite_shots",
)

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"{min(unknown)} is not one of {', '.join(SECTIONS)}")
os.environ.setdefault("OMP_NUM_THREADS", "2")
print(f"{os.environ['OMP_NUM_THREADS']} threads")
for section in sys.argv[1:] or SECTIONS:
    module = importlib.import_module(f"benchmarks.{section}")
    print(f"\n## {module.__doc__}\n", flush=True)
    module.main()
