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


@pytest.fixture
def evaluations(monkeypatch):
    """Counts the exact simulator's evaluations, and raises `error` at the one that `stop_at` names."""
    from liepool.simulators.dense.simulator import DenseSimulator

    counter, evaluate = {"done": 0, "stop_at": None, "error": KeyboardInterrupt}, DenseSimulator.evaluate

    def counted(*arguments):
        if counter["done"] == counter["stop_at"]:
            counter["stop_at"] = None
            raise counter["error"]
        counter["done"] += 1
        return evaluate(*arguments)

    monkeypatch.setattr(DenseSimulator, "evaluate", counted)
    return counter
