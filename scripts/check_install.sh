#!/bin/sh
# Install the committed package in three ways, each into a new environment outside the clone, and
# run the README's script there on one rank and two. Needs .venv, and takes a few minutes.
set -eu
clone=$(cd "$(dirname "$0")/.." && pwd)
python=$clone/.venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
git clone --quiet "$clone" source
sed -n '/^```python/,/^```$/{/^```/!p}' source/README.md >readme.py

enter() {
    echo "== $1"
    "$python" -m venv "$1"
    PATH=$work/$1/bin:$PATH
}

run() {
    for launcher in "" "mpirun -n 2"; do
        $launcher python readme.py >log 2>errors || { cat errors && exit 1; }
        echo "${launcher:-one rank}: $(paste -sd" " log)"
        grep -q 'from 169. N to 122. N' log
    done
}

enter wheel
pip wheel --quiet --no-deps --wheel-dir dist ./source
pip install --quiet "$(ls dist/*.whl)[binary]"
run

enter git
pip install --quiet "fenics-visco[binary] @ git+file://localhost$clone"
run

enter beside_dolfinx
pip install --quiet dolfinx-solver-real==0.11.0.post0 'fenics-ufl==2026.1.*' scipy matplotlib
pip list --format=freeze >before
sh source/containers/install.sh >log
pip list --format=freeze >after
if grep -vxFf after before; then
    echo "The install step has replaced these." && exit 1
fi
run
