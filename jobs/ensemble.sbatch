#!/bin/bash
# An ensemble that requeues itself until it is done.
#
#   sbatch jobs/ensemble.sbatch
#   sbatch --nodes 4 --ntasks 256 jobs/ensemble.sbatch part.step -j 7 --range 0.2 --sigma 1 -n 50000 -o part.h5
#
# The arguments are those of `isofield sample`. ISOFIELD names the program, if it is not on the PATH.
#
#SBATCH --job-name=isofield
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
[ $# -gt 0 ] || set -- sphere -j 7 --nu 0.5 --range 0.2 --sigma 1 -n 1000 --moments -o ensemble.h5

# Two minutes before the time is up, Slurm signals this shell. It passes the signal on, and waits again.
trap 'kill -USR1 "$step"; interrupted=yes' USR1
srun --mpi="${SLURM_MPI_TYPE:-pmix}" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    "${ISOFIELD:-isofield}" sample "$@" --resume &
step=$!
interrupted=yes
while [ $interrupted = yes ]; do
    interrupted=no
    wait "$step"
    status=$?
done

# 75 means stopped early, and 138 that the signal came before the program had started. A cancelled job stays cancelled.
if [[ $status =~ ^(75|138)$ && $(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T) = RUNNING ]]; then
    echo "requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
