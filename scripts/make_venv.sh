#!/bin/sh
# Make .venv: on top of the active environment if it has DOLFINx 0.11, else with the binary wheel.
set -eu
cd "$(dirname "$0")/.."

has_dolfinx() {
    "$1" -c 'from mpi4py import MPI; import dolfinx, sys
sys.exit(not dolfinx.__version__.startswith("0.11."))' 2>/dev/null
}

suits_the_wheel() {
    "$1" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# Make puts .venv first on PATH, and it must not be taken for the active environment.
PATH=$(printf '%s' "$PATH" | tr ':' '\n' | grep -vxF "$PWD/.venv/bin" | paste -sd: -)

for python in python3 python; do
    if has_dolfinx "$python"; then
        echo "Using the DOLFINx of $(command -v "$python")"
        "$python" -m venv --clear --system-site-packages .venv
        # The clone goes before any installed copy. If the active environment is itself a venv, its
        # packages are not the system's, and mpi4py's wheel would not find the MPI that is there.
        site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
        "$python" -c 'import pathlib, site, sys
print(pathlib.Path.cwd())
for folder in site.getsitepackages(): print(f"import site; site.addsitedir({folder!r})")
for mpi in sorted(pathlib.Path(sys.prefix).glob("lib/libmpi.so.*"))[:1]:
    print(f"import os; os.environ.setdefault(\"MPI4PY_LIBMPI\", {str(mpi)!r})")' \
            >"$site/active_environment.pth"
        exec .venv/bin/python -m pip install --quiet --editable '.[dev]'
    fi
done

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "The DOLFINx wheel exists only for Linux on x86-64. Install DOLFINx 0.11 first, with
    conda install -c conda-forge fenics-dolfinx=0.11
and run make again with that environment active." >&2
    exit 1
fi

pyenv_versions=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}/versions
for python in python3 python python3.12 python3.13 python3.14 python3.15 \
    "$pyenv_versions"/3.*/bin/python; do
    if suits_the_wheel "$python"; then
        echo "Installing the DOLFINx wheel with $("$python" --version)"
        "$python" -m venv --clear .venv
        exec .venv/bin/python -m pip install --quiet --editable '.[binary,dev]'
    fi
done

echo "Found neither DOLFINx 0.11 nor Python 3.12 or newer, which its wheel needs. Install one:
    apt install python3.12 python3.12-venv      (or: pyenv install 3.12)
    conda install -c conda-forge fenics-dolfinx=0.11
and run make again." >&2
exit 1
