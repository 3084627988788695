# An autoscaling cluster on AWS. From the checkout's top folder: ray up deploy/cluster-aws.yaml
cluster_name: islands
max_workers: 10
idle_timeout_minutes: 5
auth_mode: token

provider:
  type: aws
  region: eu-west-1

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # No search on the head, so that the coordinator never waits for a core.
    resources: {CPU: 0}
    node_config:
      InstanceType: m7a.large
      ImageId: YOUR_UBUNTU_24_04_IMAGE
  worker:
    min_workers: 0
    max_workers: 10
    resources: {}
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: YOUR_UBUNTU_24_04_IMAGE
      InstanceMarketOptions: {MarketType: spot}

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
  - sudo apt-get update && sudo apt-get install --yes python3-venv
  - python3 -m venv ~/islands-env && ~/islands-env/bin/pip install --quiet boto3 ~/tap-islands
  - grep -qs islands-env ~/.bashrc || echo 'export PATH=~/islands-env/bin:$PATH' >> ~/.bashrc
  - ~/islands-env/bin/islands compile

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
