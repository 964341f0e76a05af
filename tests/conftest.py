import os

import pytest
from support.molecules import write_xyz

# Tests run side by side, and spinning BLAS or OpenMP threads would slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.fixture
def xyz(tmp_path):
    """The path of a named molecule's XYZ file."""
    return lambda name: write_xyz(tmp_path, name)
