#!/bin/bash
# Multilevel Monte Carlo on all ranks of the job. It ends with the estimate and its standard error.
#
#   sbatch jobs/multilevel.sbatch
#   sbatch --ntasks 256 jobs/multilevel.sbatch part.step --range 0.2 --coarsest 4 -j 9 --record 'peak=max(u)' --error 1e-3
#
# The arguments are those of `python3 jobs/multilevel.py --help`. The records go into the folder multilevel-JOB. After a
# requeue the job goes on from there, and so does a new one that is given that folder with --folder. ISOFIELD names the
# program and PYTHON a Python 3, if they are not on the PATH; ISOFIELD_MPI is srun's --mpi.
#
#SBATCH --job-name=isofield-multilevel
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
[ $# -gt 0 ] || set -- sphere --range 0.5 --coarsest 3 -j 8 --error 1e-4

# A job that is submitted from a step, such as `srun --pty bash`, inherits its variables. So ask Slurm itself.
[ -z "${SLURM_STEP_ID:-}" ] ||
    unset SLURM_MPI_TYPE SLURM_DISTRIBUTION SLURM_NTASKS_PER_NODE "${!SLURM_STEP@}" "${!SLURM_CPU_BIND@}" "${!PMI_@}"
job() { squeue --noheader --jobs "$SLURM_JOB_ID" --Format "$1:200" | tr -d ' '; }

scripts=$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p')")
launcher="srun --mpi=${ISOFIELD_MPI:-${SLURM_MPI_TYPE:-pmix}} --ntasks=$(job NumTasks) --cpus-per-task=$(job cpus-per-task)"
exec "${PYTHON:-python3}" "$scripts/multilevel.py" --launcher "$launcher" --folder "multilevel-$SLURM_JOB_ID" "$@"
