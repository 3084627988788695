#!/usr/bin/env bash
# A head and two workers on one Linux machine, each with its own network, process table, home,
# /tmp and SSH server. Brings them up with `ray up`, runs migrating islands across them, and cuts
# links in mid-run: between two workers, and from a worker to all others.
#
# Needs root, iproute2, openssh-server and rsync, and an active virtual environment with this
# checkout's test extra. No namespace has a route outward.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
if [ "${1:-}" != --inside ]; then
    # Everything started from here on ends with this process.
    exec unshare --net --mount --pid --fork --mount-proc --kill-child bash "$0" --inside
fi

python=$(python3 -c 'import sys; print(sys.executable)')
libraries=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
work=/run/islands
mount -t tmpfs none /run
mkdir -p /run/sshd $work/home/.ssh $work/tmp
export HOME=$work/home TMPDIR=$work/tmp
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1
ssh-keygen -q -t ed25519 -N '' -f ~/.ssh/islands_cluster
ssh-keygen -q -t ed25519 -N '' -f $work/host_key
cp ~/.ssh/islands_cluster.pub $work/authorized_keys

ip link set lo up
source "$checkout/tests/bridge.sh"
add_bridge 10.77.0.1
# Root gets a home of its own on each node, and every node a name that needs no DNS.
sed -E "s|^(root(:[^:]*){4}):[^:]*|\1:$work/home|" /etc/passwd >$work/passwd
printf '127.0.0.1 localhost\n' >$work/hosts
for n in 10 11 12; do echo "10.77.0.$n node$n" >>$work/hosts; done
mount --bind $work/passwd /etc/passwd
mount --bind $work/hosts /etc/hosts
# A node's /tmp is its own, so what it needs from the machine's is reached through here.
mkdir $work/libraries
mount --bind "$libraries" $work/libraries

start_node() {
    local n=$1
    add_node_network $n 10.77.0.$n
    mkdir $work/node$n
    touch $work/node$n/.bashrc
    echo '. ~/.bashrc' >$work/node$n/.bash_profile
    echo 'provider: {type: local}' >$work/node$n/ray_bootstrap_config.yaml
    ip netns exec node$n unshare --uts --mount --pid --fork --mount-proc --kill-child bash -ec "
        hostname node$n
        mount --bind $work/node$n $work/home
        mount -t tmpfs none /tmp
        mount -t tmpfs none /dev/shm
        /usr/sbin/sshd -D -f /dev/null -h $work/host_key -o StrictModes=no \
            -o AuthorizedKeysFile=$work/authorized_keys \
            -o 'SetEnv=RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/' &
        wait" &
}
on() {
    ssh -q -i ~/.ssh/islands_cluster -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null \
        "root@10.77.0.$1" ". ~/.bashrc; $2"
}
wait_for() {
    local deadline=$((SECONDS + 240))
    while ((SECONDS < deadline)); do "$@" >/dev/null 2>&1 && return || sleep 1; done
    echo "gave up waiting for: $*" >&2
    on 10 'tail -n 40 /tmp/ray/session_latest/logs/monitor.*' >&2
    return 1
}
for n in 10 11 12; do start_node $n; done
for n in 10 11 12; do wait_for on $n true; done

# cluster.yaml with other addresses, another login, and an install that needs no package index.
cd "$checkout"
"$python" - "$work" <<'PYTHON'
import sys
import yaml

work = sys.argv[1]
with open("cluster.yaml") as file:
    config = yaml.safe_load(file)
config["provider"] |= {"head_ip": "10.77.0.10", "worker_ips": ["10.77.0.11", "10.77.0.12"]}
config["auth"]["ssh_user"] = "root"
config["setup_commands"][0] = f"""
    {sys._base_executable} -m venv ~/islands-env && cd ~/islands-env &&
    echo {work}/libraries > $(echo lib/python*/site-packages)/libraries.pth &&
    bin/pip install --quiet --no-index --no-deps --no-build-isolation -I ~/tap-islands &&
    printf '#!%s\\nfrom ray.scripts.scripts import main\\nmain()\\n' $PWD/bin/python > bin/ray &&
    chmod +x bin/ray""".replace("\n", " ").strip()
with open(f"{work}/cluster.yaml", "w") as file:
    yaml.safe_dump(config, file)
PYTHON
echo "== ray up"
timeout 300 ray up --yes --no-config-cache $work/cluster.yaml >$work/up.log 2>&1 || { tail -n 40 $work/up.log; exit 1; }
cpus=$(nproc)
wait_for on 10 "ray status | grep -q '/$((3 * cpus)).0 CPU'"
on 10 'ray status' | grep CPU
echo "dashboard ports listening: $(on 10 'ss -ltn' | grep -c :8265 || true)"

echo "== every node has compiled"
for n in 10 11 12; do
    if on $n 'islands compile' 2>&1 | grep Compiling; then exit 1; fi
done

job='tap_50_10_1 --runs 1 --islands 12 --interval 500 --generations 250000 --stall 250000'
summary='import json, sys
run = json.load(sys.stdin)["instances"][0]["runs"][0]
print("islands on", *run["nodes"], file=sys.stderr)
print({key: run[key] for key in ("cost", "generations", "evaluations", "assignment")})'
echo "== on one machine, without Ray"
on 10 "islands run $job --backend local --json" | "$python" -c "$summary" | tee $work/alone
echo "== on the cluster"
on 10 "islands run $job --address 10.77.0.10:6379 --out whole"
on 10 'cat whole/results.json' | "$python" -c "$summary" | tee $work/whole
echo "== a large graph, on one machine and on the cluster"
graph='mesh_100000_16_1 --islands 6 --generations 5 --json'
cost='import json, sys, zlib
answer = json.load(sys.stdin)
assert answer["feasible"]
print(answer["cost"], zlib.crc32(bytes(answer["assignment"])))'
on 10 "islands solve $graph" | "$python" -c "$cost" | tee $work/graph_alone
on 10 "islands solve $graph --address 10.77.0.10:6379" | "$python" -c "$cost" | tee $work/graph
cmp $work/graph_alone $work/graph
has_checkpoint() { [ "$(cat $work/node10/$1/results.sqlite* | wc -c)" -gt 1000000 ]; }
run_with_workers_apart() {
    local name=$1 options=$2
    on 10 "islands run $options --address 10.77.0.10:6379 --checkpoint 1 --out $name --json" \
        >$work/$name.json 2>$work/$name.err &
    local coordinator=$!
    wait_for has_checkpoint $name
    # Isolated ports of a bridge drop each other's packets in silence.
    for n in 11 12; do bridge link set dev link$n isolated on; done
    SECONDS=0
    wait $coordinator
    echo "it ended $SECONDS s later"
    cat $work/$name.err
    for n in 11 12; do bridge link set dev link$n isolated off; done
}
echo "== with the link between 10.77.0.11 and 10.77.0.12 cut in mid-run, and not to the head"
run_with_workers_apart apart "$job"
# The islands wait at the cut, so the run may be gathered before the link is given up.
grep 'each run keeps to one' $work/apart.err
"$python" -c "$summary" <$work/apart.json | cmp - $work/alone
echo "== the same with islands that wait for nobody, so that the link must be given up"
endless='--generations 1000000000 --stall 1000000000'
run_with_workers_apart async "tap_50_10_1 --runs 1 --islands 12 --async --time-limit 30 $endless"
grep 'from now on, each run keeps to one host' $work/async.err
"$python" -c "$summary" <$work/async.json
echo "== ruin and recreate under prices, zones, and limits on distance and moves"
on 10 'cat >instance.json' <tests/fixtures/instance_v3.json
rules='instance.json --operator ruin --move-cost 2 --islands 6'
rules+=' --generations 8 --json'
on 10 "islands solve $rules" | "$python" -c "$cost" | tee $work/rules_alone
on 10 "islands solve $rules --address 10.77.0.10:6379" | "$python" -c "$cost" | tee $work/rules
cmp $work/rules_alone $work/rules
echo "== regions of one plan"
regions='calls_20000_128_1 --cooperation regions --islands 6 --generations 14 --json'
on 10 "islands solve $regions" | "$python" -c "$cost" | tee $work/regions_alone
echo "== the same, with the link of 10.77.0.11 cut in mid-run"
on 10 "islands solve $regions --address 10.77.0.10:6379 --checkpoint 1 --out regions" \
    >$work/regions.json 2>$work/regions.err &
coordinator=$!
wait_for grep -qa shared.status -r $work/node10/regions
sleep 5
ip link set link11 down
wait $coordinator
grep 'going on from' $work/regions.err
"$python" -c "$cost" <$work/regions.json | tee $work/regions
cmp $work/regions_alone $work/regions
echo "== with a wrong token"
if on 10 "RAY_AUTH_TOKEN=wrong islands run $job --address 10.77.0.10:6379"; then exit 1; fi
echo "== with the link of 10.77.0.12 cut in mid-run"
on 10 "islands run $job --address 10.77.0.10:6379 --checkpoint 1 --out cut --json" >$work/cut.json &
coordinator=$!
wait_for has_checkpoint cut
ip link set link12 down
wait $coordinator
"$python" -c "$summary" <$work/cut.json 2>$work/cut.nodes | tee $work/cut
cat $work/cut.nodes
if grep -q 10.77.0.12 $work/cut.nodes; then exit 1; fi
cmp $work/alone $work/whole
cmp $work/alone $work/cut
echo "== all results are identical"
