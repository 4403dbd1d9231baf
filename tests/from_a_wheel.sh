#!/usr/bin/env bash
# Install the wheel alone, and go from `init` to a report in an empty folder, with no public data.
# An argument replaces the wheel by anything else that pip installs, such as a git URL.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
unset SYMFWI_DATA PYTHONPATH
export SYMFWI_CACHE="$scratch/cache"

"${PYTHON:-python3}" -m venv "$scratch/venv"
export PATH="$scratch/venv/bin:$PATH"
if [ $# -eq 0 ]; then
  # From a copy, so that no earlier build in the checkout can supply a file that the wheel lacks.
  mkdir "$scratch/source"
  cp -r "$checkout"/{symfwi,pyproject.toml,README.md,LICENSE} "$scratch/source"
  pip wheel --quiet --no-deps --wheel-dir "$scratch" "$scratch/source"
  rm -rf "$scratch/source"
  set -- "$scratch"/symfwi-*.whl
fi
pip install --quiet "$1"

mkdir "$scratch/work"
cd "$scratch/work"
symfwi init
symfwi simulate job.toml
symfwi info results/simulate/p.sgy
symfwi invert job.toml
python - <<'CHECK'
from pathlib import Path

import numpy as np

import symfwi as fw

assert "site-packages" in fw.__file__
assert all(Path(fw.__file__).with_name(name).exists() for name in ("__init__.pyi", "py.typed"))
true = np.load("true_vp.npy")
start, found = 1800 + 18.0 * np.arange(51), fw.read_model("results/invert/model.h5")["vp"]
left = np.linalg.norm(found - true) / np.linalg.norm(start - true)
print(f"The installed package left {left:.0%} of the starting error.")
assert left < 0.5
assert Path("results/invert/report.html").read_text().count("data:image/png") >= 8
CHECK

# pip took the newest Devito that symfwi allows. The oldest must give the same.
python "$checkout/tests/across_devitos.py" results.npz
pip install --quiet "devito==$(sed -n 's/.*"devito>=\([0-9.]*\),.*/\1/p' "$checkout/pyproject.toml")"
python "$checkout/tests/across_devitos.py" results.npz
