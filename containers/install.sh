#!/bin/sh
# Add the package to an environment that has DOLFINx, and replace nothing that is there.
set -eu
cd "$(dirname "$0")/.."

present=$(mktemp)
trap 'rm "$present"' EXIT
python3 -m pip list --format=freeze --exclude fenics-visco >"$present"
PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --no-cache-dir --constraint "$present" .
(cd / && python3 -c "import fenics_visco")
