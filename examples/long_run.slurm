#!/bin/bash
#SBATCH --job-name=biharm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --output=biharm-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#
# A run in time that outlasts the time limit. Three minutes before the limit the job saves its state and requeues
# itself, and each later start goes on from the last frame. Allow more time there if a step and a frame take longer.
#
#   PROBLEM=alloy.toml sbatch examples/long_run.slurm --grid 512 --set time.end=1e5
#
#   PROBLEM   a built-in case or a TOML file (default spinodal)
#   RESULT    the path of the frames, the history and the report, less the ending (default biharm-JOBID, which stays
#             the same when the job is requeued); give that of an earlier job to go on with its run
#   LAUNCH    what starts the ranks (default mpiexec); many sites want "srun --mpi=pmix"
#
# Arguments after the script's name go to the solve. The environment is found as in cluster.slurm.
set -euo pipefail

# Load here the modules that were loaded for scripts/setup, such as:  module load openmpi fftw hdf5

python=${BIHARM_VENV:-$PWD/.venv}/bin/python
result=${RESULT:-biharm-$SLURM_JOB_ID}
read -ra launch <<<"${LAUNCH:-mpiexec}"
stopped=143 # the exit status of a run that has saved its state before its end

"${launch[@]}" -n "$SLURM_NTASKS" "$python" -m biharm_mpi solve "${PROBLEM:-spinodal}" --restart \
    --output "$result.vtkhdf" --history "$result.csv" --report "$result.json" "$@" &
launcher=$!

# Slurm warns only this script of the time limit, and the launcher passes the signal on to the ranks.
is_out_of_time=false
trap 'is_out_of_time=true; kill -USR1 $launcher || true' USR1
# A job that is cancelled or preempted gets SIGTERM in all of its processes. The script must outlive the ranks.
trap '' TERM

# A signal ends the first wait early. The second then waits for the run, or else gives its status again.
wait $launcher || true
status=0
wait $launcher || status=$?

if $is_out_of_time && ((status == stopped)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
