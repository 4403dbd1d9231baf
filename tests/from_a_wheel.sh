#!/usr/bin/env bash
# Install a git URL, the source archive and the wheel, each into a clean environment, and go from
# `init` to a report in an empty folder with no public data. Arguments name other things to install.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
unset SYMFWI_DATA PYTHONPATH
export SYMFWI_CACHE="$scratch/cache"
python="$(command -v "${PYTHON:-python3}")"

if [ $# -eq 0 ]; then
  # From a copy, so that no earlier build in the checkout can supply a file that a package lacks.
  source="$scratch/source"
  mkdir "$source"
  cp -r "$checkout"/{symfwi,pyproject.toml,MANIFEST.in,LICENSE,CITATION.cff,*.md,.gitignore} "$source"
  git -C "$source" init --quiet
  git -C "$source" add .
  git -C "$source" -c user.name=symfwi -c user.email=symfwi@localhost commit --quiet -m Copy
  "$python" -m venv "$scratch/builder"
  "$scratch/builder/bin/pip" install --quiet build
  "$scratch/builder/bin/python" -m build --outdir "$scratch/dist" "$source" >/dev/null
  set -- "git+file://$source" "$scratch"/dist/*.tar.gz "$scratch"/dist/*.whl
fi

export PATH="$scratch/venv/bin:$PATH"
for package in "$@"; do
  echo "Installing $package"
  cd "$checkout"
  rm -rf "$scratch/venv" "$scratch/work"
  "$python" -m venv "$scratch/venv"
  pip install --quiet --no-compile "$package"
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
done

# pip took the newest Devito that symfwi allows. The oldest must give the same.
python "$checkout/tests/across_devitos.py" results.npz
pip install --quiet "devito==$(sed -n 's/.*"devito>=\([0-9.]*\),.*/\1/p' "$checkout/pyproject.toml")"
python "$checkout/tests/across_devitos.py" results.npz
