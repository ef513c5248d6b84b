#!/bin/bash
#SBATCH --job-name=pso-run
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
#
# One run on all tasks of the job. The arguments are those of `pso-mpi run`:
#
#     sbatch -n 10 slurm/run.sbatch rosenbrock --particles 6500 --output run.h5
#
# With --output, a run that nears the time limit saves, requeues its job, and goes on from there.
# Modules, account and partition go in site.sh, beside this file.

warned='' cancelled='' ranks='' clock=''
warn() {
    warned=yes
    [[ -z $ranks ]] || kill -USR1 "$ranks"
}
trap warn USR1
trap 'cancelled=yes' TERM # Slurm signals the ranks itself; wait for them to save

# Slurm runs a copy of this script, so ask it where the original and site.sh are.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n "s/^ *Command=//p")
site=${PSO_MPI_SITE:-$(dirname "${original%%.sbatch*}")/site.sh}
[[ ! -f $site ]] || source "$site"
restarts=${SLURM_RESTART_COUNT:-0} most_restarts=${PSO_MPI_MAX_REQUEUES:-20} margin=${PSO_MPI_MARGIN:-60}

launcher=$(pso-mpi doctor --launcher) || exit
eval "launcher=($launcher)"
((restarts == 0)) || set -- "$@" --resume
"${launcher[@]}" -n "${SLURM_NTASKS:-1}" pso-mpi run "$@" &
ranks=$!

# Slurm's warning can be late, so keep a clock too. Without a time limit there is no end to read.
now=$(date +%s) end=$(SLURM_TIME_FORMAT=%s squeue --noheader --job "$SLURM_JOB_ID" --format %e)
if [[ $end =~ ^[0-9]+$ ]]; then
    ((margin <= (end - now) / 4)) || margin=$(((end - now) / 4))
    (sleep $((end - now - margin)) && kill -USR1 $$) &
    clock=$!
fi

while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done # a signal ends a wait early
wait "$ranks"
status=$? ranks=''
[[ -z $clock ]] || kill "$clock" 2>/dev/null

# 75 is a run that saved and stopped. A warning that came before the ranks were ready has killed them.
[[ $status == 75 || ($warned && $status -gt 128) ]] || exit "$status"
[[ " $*" =~ \ --output[\ =] && -z $cancelled ]] || exit "$status"
[[ $(squeue --noheader --job "$SLURM_JOB_ID" --format %T) == RUNNING ]] || exit "$status"
if ((restarts >= most_restarts)); then
    echo "pso-mpi: not finished after $restarts requeues. To go on, submit it again with --resume." >&2
    exit "$status"
fi
echo "pso-mpi: requeueing job $SLURM_JOB_ID ($((restarts + 1)) of at most $most_restarts)" >&2
scontrol requeue "$SLURM_JOB_ID"
exit "$status"
