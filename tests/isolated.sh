# Sourced by the scripts that start real schedulers. It runs the script again in namespaces of its
# own, which have no route outward, and whose processes all end with it. Needs root and iproute2.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
if [ "${1:-}" != --inside ]; then
    exec unshare --net --mount --uts --pid --fork --mount-proc --kill-child bash "$0" --inside "$@"
fi
shift
work=/run/islands
mount -t tmpfs none /run
mount -t tmpfs none /dev/shm
mkdir -p $work/home
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
export HOME=$work/home
# Without this file and these settings, Ray would contact cloud metadata and statistics servers.
echo 'provider: {type: local}' >~/ray_bootstrap_config.yaml
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
ip link set lo up
cd $work

wait_for() {
    local deadline=$((SECONDS + ${PATIENCE:-120}))
    while ((SECONDS < deadline)); do "$@" >/dev/null 2>&1 && return || sleep 0.5; done
    echo "gave up waiting for: $*" >&2
    return 1
}
# What may not depend on where a job ran, from its JSON on standard input.
essence() {
    python -c 'import json, sys
runs = json.load(sys.stdin)["instances"][0]["runs"]
print([[run[key] for key in ("cost", "evaluations", "assignment")] for run in runs])'
}
has_checkpoint() {
    PYTHONPATH=$checkout/tests python -c "import pathlib, processes
assert processes.records(pathlib.Path('$1'), 'checkpoint')"
}
cat >slow.py <<'PYTHON'
import os, time
def cost(plans):
    time.sleep(float(os.environ.get("SLEEP", 0.01)))
    return ((plans[:, 1:] + 1) * (plans[:, :-1] + range(1, plans.shape[1])) % 97).sum(axis=1)
PYTHON
