# Ray's cluster launcher, for machines that you reach by SSH. First build a wheel, and make a token:
#     pip wheel --no-deps -w dist . && (umask 077 && openssl rand -hex 32 >auth_token)
#     ray up ray-launcher.yaml
#     ray exec ray-launcher.yaml 'RAY_AUTH_MODE=token ~/venv/bin/distrel run ~/studies/study.yaml --address auto --out ~/run'
cluster_name: distrel
provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [FIRST_WORKER_ADDRESS, SECOND_WORKER_ADDRESS]
auth:
  ssh_user: USER_NAME
file_mounts:
  ~/wheels: ./dist
  ~/studies: ./studies
  ~/.ray/auth_token: ./auth_token
setup_commands:
  - python3 -m venv ~/venv && ~/venv/bin/pip install "ray[default]" ~/wheels/distrel-*.whl
  - chmod 600 ~/.ray/auth_token && ~/venv/bin/distrel warm
  - grep -q venv/bin ~/.bashrc || echo 'export PATH="$HOME/venv/bin:$PATH" RAY_AUTH_MODE=token' >> ~/.bashrc
head_start_ray_commands:
  - ~/venv/bin/ray stop
  - >-
    RAY_AUTH_MODE=token ~/venv/bin/ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/venv/bin/ray stop
  - RAY_AUTH_MODE=token ~/venv/bin/ray start --address=$RAY_HEAD_IP:6379
