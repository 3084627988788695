# A Ray cluster on your own machines. Fill in the addresses and the login, then, in this folder:
#
#   ray up cluster.yaml
#   ray exec cluster.yaml 'islands run --address auto'
#   ray down cluster.yaml
#
# Every machine needs SSH, rsync and the same Python, 3.11 or later. See docs/clusters.md.
cluster_name: islands

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  # Needed by the head too, to reach the workers: `ray up` copies it there.
  ssh_private_key: ~/.ssh/islands_cluster

# `ray up` makes ~/.ray/auth_token if there is none, and copies it to every node.
auth_mode: token

# Only what installs the package. Send your own inputs with `ray rsync-up`.
file_mounts:
  ~/tap-islands/pyproject.toml: pyproject.toml
  ~/tap-islands/README.md: README.md
  ~/tap-islands/islands: islands
  ~/tap-islands/instances/optima.csv: instances/optima.csv
  ~/tap-islands/instances/best_known.csv: instances/best_known.csv
  ~/tap-islands/instances/fleet: instances/fleet
  ~/tap-islands/instances/hot-node: instances/hot-node
  ~/tap-islands/instances/shop: instances/shop
rsync_exclude: [__pycache__]

setup_commands:
  - python3 -m venv ~/islands-env && ~/islands-env/bin/pip install --quiet ~/tap-islands
  - >-
    grep -qs islands-env ~/.bashrc ||
    echo 'export PATH=~/islands-env/bin:$PATH RAY_USAGE_STATS_ENABLED=0
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/' >> ~/.bashrc
  - ~/islands-env/bin/islands compile

# Each node takes the address at which SSH reached it. On a fixed list of machines, Ray's newer
# autoscaler can start some workers and never the rest, so this asks for the older one.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --include-dashboard=false
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    ray start --address=$RAY_HEAD_IP:6379
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
