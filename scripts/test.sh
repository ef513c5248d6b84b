#!/usr/bin/env bash
# Installs pso-mpi with MPICH and the test tools into .venv, and runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment .venv mpich,test
cd "$root"
exec python -m pytest --numprocesses 2 --dist loadgroup "$@"
