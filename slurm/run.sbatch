#!/bin/bash
#SBATCH --job-name=pso-run
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
#
# One run on all tasks of the job. The arguments are those of `pso-mpi run`, or else the word pareto, minima
# or evaluate and then those of that command:
#
#     sbatch -n 10 slurm/run.sbatch rosenbrock --particles 6500 --output run.h5
#     sbatch -n 10 slurm/run.sbatch evaluate --around run.h5 --tolerance 2% --output tolerances.h5
#
# With an output file, a run that nears the time limit saves, requeues its job, and goes on from there.
# In a job array, %a in an argument stands for the task's index and %A for the array's job ID.
# Modules, account and partition go in site.sh, beside this file.

command=run
case $1 in run | pareto | minima | evaluate) command=$1 && shift ;; esac

warned='' cancelled='' ranks='' clock=''
warn() {
    warned=yes
    [[ -z $ranks ]] || kill -USR1 "$ranks"
}
trap warn USR1
trap 'cancelled=yes' TERM # Slurm signals the ranks itself; wait for them to save

# A job that is submitted from the shell of `srun --pty` inherits these, and would pass for one of its tasks.
[[ -z $SLURM_STEP_ID ]] || unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"
unset SLURM_STEP_ID SLURM_STEP_NUM_TASKS SLURM_PTY_PORT PMI_FD PMI_RANK PMIX_RANK

# The plain ID of an array's last task names the whole array.
job=$SLURM_JOB_ID
[[ -z $SLURM_ARRAY_TASK_ID ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# Slurm runs a copy of this script, so ask it where the original and site.sh are.
original=$(scontrol show job "$job" | sed -n "s/^ *Command=//p")
site=${PSO_MPI_SITE:-$(dirname "${original%%.sbatch*}")/site.sh}
[[ ! -f $site ]] || source "$site"
restarts=${SLURM_RESTART_COUNT:-0} most_restarts=${PSO_MPI_MAX_REQUEUES:-20} margin=${PSO_MPI_MARGIN:-60}

fill_in() { # sets `arguments` to those of the array's task $1
    local index=$1 word
    shift
    arguments=()
    for word; do
        if [[ $index ]]; then
            word=${word//%%a/%$'\1'a} word=${word//%%A/%$'\1'A} # %%a stands for %a itself
            word=${word//%a/$index} word=${word//%A/$SLURM_ARRAY_JOB_ID}
            word=${word//$'\1'/}
        fi
        arguments+=("$word")
    done
}

others_output=''
if [[ $SLURM_ARRAY_TASK_ID && ${SLURM_ARRAY_TASK_COUNT:-1} -gt 1 ]]; then
    fill_in $((SLURM_ARRAY_TASK_ID == SLURM_ARRAY_TASK_MIN ? SLURM_ARRAY_TASK_MAX : SLURM_ARRAY_TASK_MIN)) "$@"
    others_output=$(pso-mpi "$command" --print-output "${arguments[@]}" 2>/dev/null)
fi
fill_in "$SLURM_ARRAY_TASK_ID" "$@"
output=$(pso-mpi "$command" --print-output "${arguments[@]}") || exit # a problem file may name it
if [[ $output && $output == "$others_output" ]]; then
    echo "pso-mpi: warning: other tasks of the array write $output too. Try --output run-%a.h5." >&2
fi
[[ $restarts == 0 || -z $output ]] || arguments+=(--resume)

# Without -n there is only a count for each node, such as 4(x2),3.
per_node=${SLURM_TASKS_PER_NODE//(x/*(}
tasks=${SLURM_NTASKS:-$((${per_node//,/+}))}

launcher=$(pso-mpi doctor --launcher) || exit
eval "launcher=($launcher)"
"${launcher[@]}" -n "$tasks" pso-mpi "$command" "${arguments[@]}" &
ranks=$!

# Slurm's warning can be late, so keep a clock too. Without a time limit there is no end to read.
now=$(date +%s) end=$(SLURM_TIME_FORMAT=%s squeue --noheader --job "$job" --format %e)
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
[[ $output && -z $cancelled ]] || exit "$status"
[[ $(squeue --noheader --job "$job" --format %T) == RUNNING ]] || exit "$status"
if ((restarts >= most_restarts)); then
    echo "pso-mpi: not finished after $restarts requeues. To go on, submit it again with --resume." >&2
    exit "$status"
fi
echo "pso-mpi: requeueing job $job ($((restarts + 1)) of at most $most_restarts)" >&2
scontrol requeue "$job"
exit "$status"
