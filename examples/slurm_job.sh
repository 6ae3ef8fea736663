#!/usr/bin/env bash
# Runs a study on all tasks of one allocation. From an environment that has sweep:
#
#     sbatch examples/slurm_job.sh studies/delta_hopf.toml
#
# Further arguments go to sweep. To resume, submit the same again.
# SCHEDULER_OPTIONS and WORKER_OPTIONS are for dask, as in "--interface ib0".
#
#SBATCH --job-name=sweep
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
set -euo pipefail

file="$PWD/scheduler-$SLURM_JOB_ID.json"
trap 'kill $(jobs -p) 2>/dev/null || true; rm -f "$file"' EXIT

dask scheduler --scheduler-file "$file" --port 0 --dashboard-address 127.0.0.1:0 ${SCHEDULER_OPTIONS:-} &
until [ -s "$file" ]; do
    kill -0 $!  # ends the job if the scheduler could not start
    sleep 1
done
srun dask worker --scheduler-file "$file" --nthreads 1 --dashboard-address 127.0.0.1:0 ${WORKER_OPTIONS:-} &
workers=$!

python -m sweep "$@" --scheduler-file "$file" &
run=$!
while kill -0 $run 2>/dev/null; do
    # Without workers, the run would hold the allocation until its time limit.
    if ! kill -0 $workers 2>/dev/null; then
        echo "error: the workers have ended. Their messages are above." >&2
        exit 1
    fi
    sleep 1
done
wait $run
