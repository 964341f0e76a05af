#!/usr/bin/env bash
# Make an environment on a login node, since compute nodes are offline.
# Usage: bash envs/create.sh cpu|gpu DIR LIEPOOL
# LIEPOOL is whatever pip can install it from: a checkout, a wheel or a git+ address.
set -euo pipefail

if [[ $# != 3 || ! -f "$(dirname "$0")/$1.txt" ]]; then
    sed -n '2,4s/^# //p' "$0" >&2
    exit 2
fi
"${PYTHON:-python3}" -m venv "$2"
# pip's cache would hand over an mpi4py that was built against another environment's MPI.
"$2/bin/python" -m pip install --no-cache-dir --requirement "$(dirname "$0")/$1.txt" "$3"
