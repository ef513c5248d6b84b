# Sourced by the scripts beside it. `use_environment FOLDER EXTRAS` makes a virtual environment in the
# checkout, installs pso-mpi with those extras unless that is done already, and puts it first on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "pso-mpi needs Python 3.11 or later. Set PYTHON to one if it is not on PATH." >&2
    return 1
}

use_environment() {
    local venv=$root/$1 extras=$2 python sources extra is_installed=true
    if [[ ! -x $venv/bin/pip ]]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    sources=$(cat "$root"/pyproject.toml "$root"/setup.py "$root"/pso_mpi/*/*.[ch] | cksum)
    for extra in ${extras//,/ }; do
        [[ $(cat "$venv/installed-$extra" 2>/dev/null) == "$sources" ]] || is_installed=false
    done
    if ! $is_installed; then
        echo "Installing pso-mpi[$extras] into $venv ..." >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root[$extras]" >&2
        for extra in ${extras//,/ }; do
            echo "$sources" >"$venv/installed-$extra"
        done
    fi
    # pip compiles what it installs, but not an editable package. Every rank would do it at every start.
    "$venv/bin/python" -m compileall -q "$root/pso_mpi"
    export PATH=$venv/bin:$PATH
}
