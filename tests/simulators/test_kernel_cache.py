import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from liepool.simulators.dense.cpu.backend import _dots, partial_dots
print(partial_dots(np.ones(16), np.arange(16.0), 8)[0], sum(_dots.stats.cache_misses.values()))
"""


def test_concurrent_jobs_compile_a_kernel_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    jobs = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(3)
    ]
    assert sorted(job.communicate()[0] for job in jobs) == ["28.0 0\n", "28.0 0\n", "28.0 1\n"]


def test_a_cache_folder_that_cannot_be_made_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")}
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True) == "28.0 1\n"


def test_kernels_run_without_avx(tmp_path):
    script = (
        SCRIPT
        + """
from numba import njit
from liepool.simulators.kernels.intrinsics import load, store, xor_lanes
lanes = np.arange(8.0)
njit(lambda lanes, index: store(lanes, 0, xor_lanes(load(lanes, 0), index)))(lanes, 1)
print(lanes[:4])
"""
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_ENABLE_AVX": "0"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).endswith(
        "[1. 0. 3. 2.]\n"
    )
