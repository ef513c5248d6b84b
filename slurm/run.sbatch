#!/bin/bash
#SBATCH --job-name=pso-run
#
# One run on all tasks of the job. The arguments are those of `pso-mpi run`:
#
#     sbatch -n 10 slurm/run.sbatch rosenbrock --particles 6500 --output run.h5
#
# Modules, account and partition go in site.sh, beside this file.

# Slurm runs a copy of this script, so ask it where the original and site.sh are.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s/^ *Command=//p")
site=${PSO_MPI_SITE:-$(dirname "${original%%.sbatch*}")/site.sh}
[[ ! -f $site ]] || source "$site"

launcher=$(pso-mpi doctor --launcher) || exit
eval "launcher=($launcher)"
exec "${launcher[@]}" -n "${SLURM_NTASKS:-1}" pso-mpi run "$@"
