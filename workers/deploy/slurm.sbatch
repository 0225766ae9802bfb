#!/bin/bash
# One Ray node per Slurm node. Submit it again to go on from the checkpoint.
#     sbatch slurm.sbatch STUDY DIR
#SBATCH --job-name=distrel
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --exclusive
#SBATCH --time=04:00:00
set -euo pipefail

source "${DISTREL_VENV:-$HOME/venv}/bin/activate"
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)

# Each Ray node is a step of this job, so Slurm ends it with the job. `ray symmetric-run` is not used: it reports
# success when Ray fails to start, and stops every Ray on its nodes.
address=${RAY_HEAD:-$head}:${RAY_PORT:-6379}
start=(srun --overlap --cpus-per-task="$SLURM_CPUS_PER_TASK" --ntasks-per-node=1)
node=(--block --num-cpus="$SLURM_CPUS_PER_TASK")
"${start[@]}" --nodes=1 --nodelist="$head" ray start --head --port="${address##*:}" --include-dashboard=false "${node[@]}" &
ray_head=$!
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

until ray health-check --address "$address" >/dev/null 2>&1; do
    if ! kill -0 "$ray_head" 2>/dev/null || [ "$SECONDS" -gt 300 ]; then
        echo "Ray's head did not start on $head." >&2
        exit 1
    fi
    sleep 2
done
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
    "${start[@]}" --nodes=$((SLURM_JOB_NUM_NODES - 1)) --exclude="$head" ray start --address="$address" "${node[@]}" &
fi

count='import ray, sys; ray.init(sys.argv[1], logging_level="ERROR"); print(sum(node["Alive"] for node in ray.nodes()))'
until joined=$(python -c "$count" "$address" 2>/dev/null) && [ "$joined" -ge "$SLURM_JOB_NUM_NODES" ]; do
    if [ "$SECONDS" -gt "${RAY_JOIN_SECONDS:-420}" ]; then
        echo "Only ${joined:-0} of $SLURM_JOB_NUM_NODES nodes joined Ray. Their errors are above." >&2
        exit 1
    fi
    sleep 2
done

# The job's status is distrel's: 3 means that it should be submitted again. The time limit leaves ten minutes spare.
distrel run "$1" --out "$2" --resume --address "$address" --time-limit 13380
