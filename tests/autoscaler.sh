#!/usr/bin/env bash
# A job under Ray's real autoscaler, which starts real nodes on this machine: from no workers and
# back, with a node killed on the way. The argument is the autoscaler's version, 1 or 2.
source "$(dirname "$0")/isolated.sh"
version=${1:-2} head=fffffffffffffffffffffffffffffffffffffffffffffffffff00000
cat >cluster.yaml <<YAML
cluster_name: test
max_workers: 4
idle_timeout_minutes: 0.1
provider:
  type: external
  module: ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider
  use_node_id_as_ip: true
  disable_node_updaters: true
  disable_launch_config_check: true
  launch_multiple: true
  head_node_id: $head
  gcs_address: 127.0.0.1:6379
head_node_type: ray.head.default
available_node_types:
  ray.head.default: {resources: {CPU: 0}, node_config: {}, max_workers: 0}
  plain:
    resources: {CPU: 2, plain: 2, object_store_memory: 100000000}
    node_config: {}
    max_workers: 3
  gpu:
    resources: {CPU: 8, GPU: 1, object_store_memory: 100000000}
    node_config: {}
    max_workers: 1
auth: {}
upscaling_speed: 1.0
docker: {}
initialization_commands: []
setup_commands: []
head_setup_commands: []
worker_setup_commands: []
head_start_ray_commands: []
worker_start_ray_commands: []
file_mounts: {}
cluster_synced_files: []
file_mounts_sync_continuously: false
rsync_exclude: []
rsync_filter: []
YAML
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$RANDOM$RANDOM$RANDOM
job='run tap_30_10_1 --objective slow:cost --runs 6 --islands 2 --interval 5 --delay 1'
job+=' --generations 1500 --stall 1500 --json'
SLEEP=0 islands $job --backend local | essence >alone
RAY_FAKE_CLUSTER=1 AUTOSCALER_UPDATE_INTERVAL_S=1 RAY_enable_autoscaler_v2=$((version - 1)) \
    RAY_CLOUD_INSTANCE_ID=$head RAY_OVERRIDE_NODE_ID_FOR_TESTING=$head \
    ray start --head --node-ip-address 127.0.0.1 --num-cpus 0 --include-dashboard false \
    --temp-dir $work/ray --object-store-memory 100000000 --autoscaling-config cluster.yaml >ray.log
trap 'tail -n 20 ray/session_latest/logs/monitor.*' ERR
workers() { pgrep -f 'raylet/raylet .*plain'; }
has_workers() { [ "$(workers | wc -l)" = "$1" ]; }

echo "== from no workers"
islands $job --address 127.0.0.1:6379 --actor-option 'resources={"plain": 1}' \
    --checkpoint 1 --out results >cluster.json 2> >(tee errors >&2) &
coordinator=$! SECONDS=0
wait_for has_workers 3
echo "three nodes after $SECONDS s, and no GPU node"
if pgrep -f 'raylet/raylet .*GPU,1'; then exit 1; fi
has_actors() { [ "$(pgrep -cf ray::IslandsWorker)" = 6 ]; }
wait_for has_actors
sleep 8
echo "== a node is killed"
kill -9 "$(workers | head -n 1)"
wait $coordinator
grep -q 'died' errors
essence <cluster.json | cmp - alone
echo "== the runs are one machine's, after $SECONDS s"
wait_for has_workers 0
echo "== no workers are left, after $SECONDS s"
