#!/usr/bin/env bash
# One islands command, on a Ray cluster that lasts as long as a Slurm job:
#
#   sbatch --nodes 4 --cpus-per-task 16 deploy/slurm.sbatch run --islands 8 --out results
#
# Submit it with the Python environment active. That and --out must be on a shared file system.
# Before its time limit, the job has itself requeued and goes on where it was, at most MAX_REQUEUES
# times (default 5). It takes every CPU that it is given, so with --exclusive whole nodes.
#SBATCH --job-name islands
#SBATCH --ntasks-per-node 1
#SBATCH --requeue
#SBATCH --open-mode append
#SBATCH --signal B:USR1@60
set -euo pipefail
fail() {
    echo "$*" >&2
    exit 1
}
requeue() {
    if ((${SLURM_RESTART_COUNT:-0} >= ${MAX_REQUEUES:-5})); then
        fail "Out of time, and MAX_REQUEUES is reached. Submit the same command to go on."
    fi
    # Slurm kills a requeued job soon, and lets it start no step, so this comes first.
    trap - EXIT
    clean_up
    scontrol requeue "$SLURM_JOB_ID"
    exit
}
# Ray opens its folder to all users, so on each node that lies inside one that only we can enter.
private=$(mktemp -d "${RAY_TMPDIR:-/tmp}/islands-XXXXXX")
export private
clean_up() {
    # Some Slurms lose track of a process whose parent has ended, so this script ends its own.
    kill $(jobs -p) 2>/dev/null || true
    wait
    rm -rf "$private"
    # A job that is being cancelled can start no step, and leaves the other nodes' folders.
    srun --overlap --immediate=10 rm -rf "$private" 2>/dev/null || true
}
trap clean_up EXIT
trap requeue USR1

# A token and a port of its own keep this job out of any other Ray on its nodes.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
free_port() { python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'; }
port=$(free_port) client=()
if python -c 'import grpc' 2>/dev/null; then client=(--ray-client-server-port "$(free_port)"); fi
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1

# This node's address on its route to the first of these hosts that is not behind the loopback.
# Its own name will not do, since Debian resolves that to 127.0.1.1.
address_towards() {
    python - "$@" <<'PYTHON'
import socket, sys
for host in sys.argv[1:]:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # chooses a route, and sends nothing
        address = probe.getsockname()[0]
    if not address.startswith("127."):
        print(address)
        sys.exit()
sys.exit(f"{socket.gethostname()} has no address but the loopback")
PYTHON
}
start_ray() {
    mkdir -p -m 700 "$private"
    if [ -L "$private" ] || [ ! -O "$private" ]; then
        fail "$private on $SLURMD_NODENAME is not this user's folder"
    fi
    ulimit -n "$(ulimit -Hn)" # Ray holds several sockets for each actor
    # Without --num-cpus, Ray would count CPUs that the job does not have.
    exec ray start --block --num-cpus "$SLURM_CPUS_ON_NODE" --num-gpus 0 \
        --node-ip-address "$(address_towards "$head_ip")" \
        --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 "$@" >/dev/null
}
wait_for_nodes() {
    exec python - <<'PYTHON'
import os, sys, time, ray
ray.init(os.environ["address"], logging_level="ERROR")
deadline = time.monotonic() + 300
while len(ray.nodes()) < int(os.environ["SLURM_JOB_NUM_NODES"]):
    if time.monotonic() > deadline:
        sys.exit(f"Only {len(ray.nodes())} of the nodes joined Ray in five minutes.")
    time.sleep(0.5)
for node in ray.nodes():
    cpus = node["Resources"].get("CPU", 0)
    print(f"{node['NodeManagerHostname']}: {node['NodeManagerAddress']}, CPUs: {cpus:g}")
PYTHON
}
declare -A ray_on # the process that runs Ray on each node
check_nodes() {
    for node in "${!ray_on[@]}"; do
        kill -0 "${ray_on[$node]}" 2>/dev/null || fail "Ray failed to start on $node."
    done
}

hosts=$(scontrol show node "$SLURM_JOB_NODELIST" | grep -oP 'NodeAddr=\K\S+')
head_ip=$(address_towards $hosts $(hostname -I))
export head_ip address=$head_ip:$port
export -f fail address_towards start_ray

srun --whole islands compile
start_ray --head --port "$port" --include-dashboard false "${client[@]}" --temp-dir "$private/ray" &
ray_on[$SLURMD_NODENAME]=$!
until (: >"/dev/tcp/$head_ip/$port") 2>/dev/null; do
    check_nodes
    sleep 1
done
# A step for each node, so that a failure shows at once, and a node lost later ends no other.
for node in $(scontrol show hostnames); do
    if [ "$node" != "$SLURMD_NODENAME" ]; then
        srun --whole --nodelist "$node" --nodes 1 --ntasks 1 bash -c "start_ray --address $address" &
        ray_on[$node]=$!
    fi
done
ulimit -n "$(ulimit -Hn)"
wait_for_nodes &
waiting=$!
while kill -0 $waiting 2>/dev/null; do
    check_nodes
    sleep 1
done
wait $waiting
check_nodes
# In the background, since bash handles a signal only between commands.
islands "$@" --address "$address" --resume &
wait $!
