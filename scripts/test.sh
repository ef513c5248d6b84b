#!/usr/bin/env bash
# Installs pso-mpi with MPICH and the test tools into .venv, and runs the tests.
# With --all it runs the long campaigns too. Other arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment .venv mpich,test
cd "$root"
selection=(-m "not campaign")
if [[ ${1:-} == --all ]]; then
    selection=(-m "")
    shift
fi
# Many tests wait for something, so three at a time keep two cores busy.
exec python -m pytest --numprocesses 3 --dist loadgroup "${selection[@]}" "$@"
