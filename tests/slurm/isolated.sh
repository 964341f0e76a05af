#!/usr/bin/env bash
# Run a command where the private SLURM can live: as root, in a network namespace that has only loopback.
set -euo pipefail

if [[ $(id -u) != 0 ]]; then
    echo "The SLURM tests start daemons in a network namespace, which needs root: use a container or a VM." >&2
    exit 2
fi
if ! { command -v slurmctld && command -v munged && command -v ip; } >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurm-wlm munge iproute2 >/dev/null
fi
# Without an address besides 127.0.0.1, the resolver answers none of SLURM's look-ups.
exec unshare --net bash -c 'ip link set lo up && ip addr add 127.0.0.2/8 dev lo && LIEPOOL_ISOLATED=1 exec "$@"' - "$@"
