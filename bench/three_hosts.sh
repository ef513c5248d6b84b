#!/usr/bin/env bash
# Runs the main job over TCP across three hosts made of network namespaces, and checks its answer against
# a run without MPI. Needs root, iproute2 and MPICH.
set -euo pipefail

if [[ ${PSO_HOSTS:-} ]]; then # mpirun calls this script in place of ssh: OPTIONS... ADDRESS COMMAND...
    while [[ $1 == -* ]]; do shift; done
    host=host${1##*.}
    exec ip netns exec "$PSO_HOSTS-$host" unshare --uts sh -c "hostname $host && ${*:2}"
fi

self=$(realpath "$0") prefix=pso$$
clean_up() {
    for space in hub host1 host2 host3; do ip netns delete "$prefix-$space" || true; done
}
trap clean_up EXIT

ip netns add "$prefix-hub"
ip -n "$prefix-hub" link add hub up type bridge
for n in 1 2 3; do
    space=$prefix-host$n
    ip netns add "$space"
    ip -n "$space" link add eth0 type veth peer "port$n" netns "$prefix-hub"
    ip -n "$prefix-hub" link set "port$n" up master hub
    ip -n "$space" address add "10.88.0.$n/24" dev eth0
    for link in lo eth0; do ip -n "$space" link set "$link" up; done
done

job="pso-mpi run rosenbrock --dim 2 --particles 6500 --iterations 1000 --seed 1 --subdomains 10 --json"
# Without UCX_TLS the ranks would find their shared memory, and leave the network out.
launch="UCX_TLS=tcp,self timeout 120 mpirun -launcher rsh -launcher-exec '$self' -iface eth0"
{
    PSO_HOSTS=$prefix "$self" 10.88.0.1 "$launch -hosts 10.88.0.1:4,10.88.0.2:3,10.88.0.3:3 -n 10 $job" </dev/null
    $job
} | python -c '
import json, sys
spread, alone = map(json.loads, sys.stdin)
same = all(spread[key] == alone[key] for key in ("x", "fun", "nfev", "history"))
print("hosts:", *spread["hosts"], "\nsame answer as without MPI:", same)
sys.exit(not same or len(set(spread["hosts"])) != 3)'
