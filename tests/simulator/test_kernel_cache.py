import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from liepool.simulator.cpu.vectors import _dots, partial_dots
print(partial_dots(np.ones(8), np.arange(8.0), 8)[0], sum(_dots.stats.cache_misses.values()))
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
