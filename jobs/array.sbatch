#!/bin/bash
# An ensemble as a job array. Each task draws one part, and a last job merges the parts into NAME.h5.
#
#   sbatch jobs/array.sbatch
#   NAME=part SEED=7 PER_TASK=500 sbatch --array 0-99 jobs/array.sbatch part.step -j 7 --range 0.2 --sigma 1
#
# The arguments are those of `isofield sample`, less --seed, --first, -n and -o. If a task runs out of time, submit the
# same line again: finished parts end at once. ISOFIELD names the program, if it is not on the PATH.
#
#SBATCH --job-name=isofield-array
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
[ $# -gt 0 ] || set -- sphere -j 7 --nu 0.5 --range 0.2 --sigma 1 --moments
export ISOFIELD=${ISOFIELD:-isofield} NAME=${NAME:-array}
count=${PER_TASK:-256}
mkdir -p "$NAME-parts"

if [ "$SLURM_ARRAY_TASK_ID" = "$SLURM_ARRAY_TASK_MIN" ] && [ "${SLURM_RESTART_COUNT:-0}" = 0 ]; then
    # shellcheck disable=SC2016 # the merging job expands these
    sbatch --job-name=isofield-merge --time=01:00:00 --partition="$SLURM_JOB_PARTITION" \
        ${SLURM_JOB_ACCOUNT:+--account="$SLURM_JOB_ACCOUNT"} \
        --dependency="afterok:$SLURM_ARRAY_JOB_ID" --kill-on-invalid-dep=yes \
        --wrap '"$ISOFIELD" merge "$NAME"-parts/*.h5 -o "$NAME.h5"'
fi

exec "$ISOFIELD" sample "$@" --seed "${SEED:-1}" --first $((SLURM_ARRAY_TASK_ID * count)) -n "$count" \
    --threads "$SLURM_CPUS_PER_TASK" --resume -o "$NAME-parts/$SLURM_ARRAY_TASK_ID.h5"
