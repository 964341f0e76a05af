#!/usr/bin/env bash
# As much of the real GPU and MPI stack as runs without a GPU. It installs Debian's packages, so it needs root.
set -euo pipefail

if ! { command -v oclgrind-kernel && command -v mpiexec.openmpi; } >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq oclgrind openmpi-bin >/dev/null
fi
# Apart from the environment, where the other tests have a stand-in.
export LIEPOOL_REAL_CUPY=$PWD/.venv/cupy
if [[ ! -d $LIEPOOL_REAL_CUPY ]]; then
    .venv/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --target "$LIEPOOL_REAL_CUPY" cupy-cuda12x
fi
.venv/bin/pytest tests/stack

export MPI4PY_LIBMPI=libmpi.so.40
export LIEPOOL_MPIEXEC="mpiexec.openmpi --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader"
export OMPI_MCA_oob_tcp_if_include=lo
bash tests/slurm/isolated.sh .venv/bin/pytest tests/simulators/test_mpi.py tests/simulators/test_sharing.py
