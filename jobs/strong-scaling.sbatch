#!/bin/bash
# Strong scaling: the same work on 1, 2, 4, … ranks, which share the samples in one series and one field in the other.
#
#   sbatch jobs/strong-scaling.sbatch
#   LEVEL=8 sbatch --ntasks 48 --exclusive jobs/strong-scaling.sbatch drilled-cube -p 3 --nu 0.5 --range 0.2
#
# The arguments are a surface and a model. The folder strong-scaling-JOB gets each run's summary, a table and a plot.
# ISOFIELD names the program, and PYTHON a Python with matplotlib, if they are not on the PATH.
#
#SBATCH --job-name=isofield-strong
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -eu
[ $# -gt 0 ] || set -- drilled-cube -p 3 --beta 0.75 --kappa 10 --tol 1e-4
problem=("$@")
folder=strong-scaling-$SLURM_JOB_ID
scripts=$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')")
mkdir -p "$folder"

# measure SERIES RANKS OPTION...
measure() {
    srun --mpi="${SLURM_MPI_TYPE:-pmix}" --ntasks="$2" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        "${ISOFIELD:-isofield}" sample "${problem[@]}" "${@:3}" --threads "$SLURM_CPUS_PER_TASK" \
        --seed 1 --json --force -o "$folder/fields.h5" >"$folder/$1-$2.json"
    rm "$folder/fields.h5"
}

for ranks in $(for ((n = 1; n < SLURM_NTASKS; n *= 2)); do echo $n; done) "$SLURM_NTASKS"; do
    measure samples "$ranks" -j "${LEVEL:-6}" -n $((16 * SLURM_NTASKS)) --ranks-per-field 1
    measure patches "$ranks" -j "${LEVEL:-6}" -n 16 --ranks-per-field "$ranks"
done
"${PYTHON:-python3}" "$scripts/scaling.py" "$folder"
