#!/usr/bin/env bash
# One islands command, on a Ray cluster that lasts as long as a Slurm job:
#
#   sbatch --nodes 4 --cpus-per-task 16 deploy/slurm.sbatch run --islands 8 --out results
#
# Submit it with the Python environment active. That and --out must be on a shared file system.
# A job that is requeued, as this one asks to be before its time limit, goes on where it was.
#SBATCH --job-name islands
#SBATCH --ntasks-per-node 1
#SBATCH --requeue
#SBATCH --open-mode append
#SBATCH --signal B:USR1@60
set -euo pipefail
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1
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

# A token and a port of its own keep this job out of any other Ray on its nodes.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
free_port() { python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'; }
port=$(free_port) client=()
if python -c 'import grpc' 2>/dev/null; then client=(--ray-client-server-port "$(free_port)"); fi
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1
export cpus=${SLURM_CPUS_PER_TASK:-1}

own_address() {
    local name
    name=$(scontrol show node "$SLURMD_NODENAME" | grep -oP 'NodeAddr=\K\S+')
    python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$name"
}
start_ray() {
    mkdir -p -m 700 "$private"
    if [ -L "$private" ] || [ ! -O "$private" ]; then
        echo "$private on $SLURMD_NODENAME is not this user's folder" >&2
        exit 1
    fi
    ulimit -n "$(ulimit -Hn)" # Ray holds several sockets for each actor
    # Without --num-cpus, Ray would count CPUs that the job does not have.
    exec ray start --block --node-ip-address "$(own_address)" --num-cpus "$cpus" --num-gpus 0 \
        --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 "$@" >/dev/null
}
export -f own_address start_ray

address=$(own_address):$port
srun --cpus-per-task "$cpus" islands compile
start_ray --head --port "$port" --include-dashboard false "${client[@]}" --temp-dir "$private/ray" &
head=$!
until (: >"/dev/tcp/${address/://}") 2>/dev/null; do
    kill -0 $head
    sleep 1
done
if ((others = SLURM_JOB_NUM_NODES - 1)); then
    srun --exclude "$SLURMD_NODENAME" --nodes $others --ntasks $others --cpus-per-task "$cpus" \
        bash -c "start_ray --address $address" &
fi
ulimit -n "$(ulimit -Hn)"
# In the background, since bash handles a signal only between commands.
islands "$@" --address "$address" --resume &
wait $!
