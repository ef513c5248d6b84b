#!/usr/bin/env bash
# Installs pso-mpi with MPICH into .venv, and runs the main job on ten ranks. Further flags go to the job.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment .venv mpich

# A file from an earlier run is kept.
output=run.h5
for ((n = 2; ; n++)); do
    [[ -e $output ]] || break
    output=run-$n.h5
done
set -x
mpirun -n 10 pso-mpi run rosenbrock --dim 2 --particles 6500 --iterations 1000 --seed 1 --output "$output" "$@"
