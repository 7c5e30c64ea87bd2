# Ray's cluster launcher on AWS: an on-demand head, and spot workers from 0. See docs/clusters.md.
# The launcher's security group opens only SSH to the outside. The dashboard stays on the head's loopback,
# behind the token, and `ray dashboard` forwards it over SSH.
cluster_name: distfuse
max_workers: 20
idle_timeout_minutes: 2
upscaling_speed: 10
auth_mode: token  # `ray up` makes one if need be, and sends it to the nodes

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

# Run `ray up` in the checkout's top folder. Every node gets these parts of it, in the folder where jobs run.
file_mounts:
  /home/ray/distfuse: distfuse
  /home/ray/jobs: jobs
  /home/ray/cluster: cluster
rsync_exclude: ["**/__pycache__"]

docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray
  run_options:
    - --ulimit nofile=65536:65536
    - --env PYTHONPATH=/home/ray

initialization_commands:
  - cloud-init status --wait || true
  - command -v docker || (sudo apt-get -o DPkg::Lock::Timeout=300 update -qq && sudo apt-get -o DPkg::Lock::Timeout=300 install -y -qq docker.io)
  - sudo usermod -aG docker ubuntu

head_node_type: head
available_node_types:
  head:
    # No CPUs, so that the driver and Tune never compete with fits.
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      # Canonical's current Ubuntu 24.04, in any region.
      ImageId: resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      IamInstanceProfile: {Name: distfuse-head}  # from cluster/roles.yaml
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 60, VolumeType: gp3}}
  spot:
    min_workers: 0
    max_workers: 20
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      InstanceMarketOptions: {MarketType: spot}
      ImageId: resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      IamInstanceProfile: {Name: distfuse-worker}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 60, VolumeType: gp3}}

setup_commands:
  - pip install --requirement /home/ray/cluster/requirements.txt
head_setup_commands: []
head_start_ray_commands:
  - ray stop
  - cd /home/ray && ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
