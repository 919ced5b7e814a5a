#!/bin/bash
# Multilevel Monte Carlo for the area where a field exceeds a threshold: examples/multilevel.rs on the cores of one node.
#
#   cargo install --path . --example multilevel
#   sbatch jobs/multilevel.sbatch
#   sbatch --cpus-per-task 32 jobs/multilevel.sbatch part.step --range 0.2 --coarsest 4 -j 9 --error 1e-4
#
# The arguments are those of `multilevel --help`. The job's output ends with the variance and cost of each level, the
# estimate, and the saving over plain Monte Carlo. MULTILEVEL names the program, if it is not on the PATH.
#
#SBATCH --job-name=isofield-multilevel
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
set -eu
[ $# -gt 0 ] || set -- sphere --range 0.5 --coarsest 3 -j 8 --error 1e-4
exec "${MULTILEVEL:-multilevel}" "$@" --threads "$SLURM_CPUS_PER_TASK"
