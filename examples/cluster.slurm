#!/bin/bash
#SBATCH --job-name=biharm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=00:30:00
#SBATCH --output=biharm-%j.log
#
# Check the installation, predict the run, then solve. Run scripts/setup once (with --from-source to use your
# site's MPI), and submit from the top of the checkout, or from anywhere with BIHARM_VENV naming the environment:
#
#   sbatch examples/cluster.slurm
#   PROBLEM=plate.toml GRID=4096 sbatch --nodes=4 examples/cluster.slurm --fields u,moments
#
#   PROBLEM   a built-in case or a TOML file (default clamped-cube)
#   GRID      intervals along each axis (default 512)
#   RESULT    the path of the .vtkhdf and .json files, less the ending (default biharm-JOBID)
#   LAUNCH    what starts the ranks (default mpiexec); many sites want "srun --mpi=pmix"
#
# Arguments after the script's name go to the solve, and those that plan knows go to plan too.
set -euo pipefail

# Load here the modules that were loaded for scripts/setup, such as:  module load openmpi fftw hdf5

# Debian's h5py loads its parallel build under mpiexec, but not under srun unless told to.
export H5PY_ALWAYS_USE_MPI=1

python=${BIHARM_VENV:-$PWD/.venv}/bin/python
problem=${PROBLEM:-clamped-cube}
grid=${GRID:-512}
result=${RESULT:-biharm-$SLURM_JOB_ID}
read -ra launch <<<"${LAUNCH:-mpiexec}"
if [[ ! -x $python ]]; then
    echo "error: $python is missing; run scripts/setup, or set BIHARM_VENV" >&2
    exit 2
fi

# Pick out the arguments that plan takes too: --extrapolate, and each of these options with its value.
plan_option='^(--(grid|set|method|degree|closure|processes|fields)|-pc_type)'
planned=()
previous=
for word in "$@"; do
    if [[ $word == --extrapolate || $word =~ $plan_option(=|$) || $previous =~ $plan_option$ ]]; then
        planned+=("$word")
    fi
    previous=$word
done

"${launch[@]}" -n "$SLURM_NTASKS" "$python" -m biharm_mpi doctor "$(dirname "$result")"
"${launch[@]}" -n 1 "$python" -m biharm_mpi plan "$problem" --grid "$grid" --ranks "$SLURM_NTASKS" \
    ${planned[@]+"${planned[@]}"}
"${launch[@]}" -n "$SLURM_NTASKS" "$python" -m biharm_mpi solve "$problem" --grid "$grid" \
    --output "$result.vtkhdf" --report "$result.json" "$@"
