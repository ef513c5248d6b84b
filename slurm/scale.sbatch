#!/bin/bash
#SBATCH --job-name=pso-scale
#
# A whole scaling study in one allocation, which needs as many tasks as the largest rank count. The
# arguments are those of `pso-mpi scale`. If the time runs out, submitting it again continues the study.
#
#     sbatch -n 10 slurm/scale.sbatch rosenbrock --particles 6500 --seconds 5 --ranks 1,5,10 --output study.h5
#
# Modules, account and partition go in site.sh, beside this file.

# A job that is submitted from the shell of `srun --pty` inherits these, and would pass for one of its tasks.
[[ -z $SLURM_STEP_ID ]] || unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"
unset SLURM_STEP_ID SLURM_STEP_NUM_TASKS SLURM_PTY_PORT PMI_FD PMI_RANK PMIX_RANK

# Slurm runs a copy of this script, so ask it where the original and site.sh are.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s/^ *Command=//p" | head -n 1)
site=${PSO_MPI_SITE:-$(dirname "${original%%.sbatch*}")/site.sh}
[[ ! -f $site ]] || source "$site"

exec pso-mpi scale "$@"
