"""How the public names are reached: by import, by type checkers, and on Windows."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import symfwi as fw

# Libraries choose their own code by sys.platform, so that changes only once they have loaded.
WINDOWS = """
import importlib, os, pkgutil, sys
import devito, filelock, matplotlib.pyplot, pooch, psutil, scipy.signal
for name in ("fcntl", "grp", "pwd", "resource", "termios"):
    sys.modules[name] = None
for name in ("fork", "getuid", "killpg", "O_NOFOLLOW", "sched_getaffinity", "sched_yield"):
    delattr(os, name)
import ctypes
load = ctypes.CDLL
ctypes.CDLL = lambda name, *more, **options: load(os.fspath(name), *more, **options)
import symfwi
for module in pkgutil.walk_packages(symfwi.__path__, "symfwi."):
    if module.name not in ("symfwi.__main__", "symfwi.torch"):
        importlib.import_module(module.name)
sys.platform = "win32"
from small_shot import small_shot
from symfwi.cli import main
solver, model, survey = small_shot()
solver.check(model, survey)
for call in (lambda: solver.simulate(model, survey), solver.code):
    try:
        call()
    except symfwi.errors.CompilerError as problem:
        print(problem, file=sys.stderr)
sys.exit(main(["doctor"]))
"""


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "home", "member"),
    [
        ("misfits", "inversion", "L2"),
        ("optimizers", "inversion", "Adam"),
        ("priors", "inversion", "Tikhonov"),
        ("relations", "equations", "brocher_vs"),
    ],
)
def test_toolboxes_can_be_imported_by_their_public_names(name, home, member):
    module = importlib.import_module(f"symfwi.{name}")
    assert module is getattr(fw, name)
    assert member in module.__all__
    for own in module.__all__:
        # The prior of first breaks lies with the rays that it traces.
        homes = f"symfwi.{home}.{name}", "symfwi.starting.rays.prior"
        assert getattr(module, own).__module__.startswith(homes)


def test_a_star_import_gives_every_name_but_torch():
    code = (
        "import sys, symfwi; from symfwi import *\n"
        "print(Solver.__name__, misfits.L2.__name__, 'torch' in {*sys.modules, *dir(symfwi)})"
    )
    assert python("-c", code).stdout == "Solver L2 False\n"
    assert fw.torch.__name__ == "symfwi.torch"


@pytest.mark.long
@pytest.mark.slow
def test_a_type_checker_sees_the_real_types(tmp_path):
    # SymPy's symbols are left out: their type is SymPy's to state.
    names = [name for name in fw.__all__ if name not in ("t", "x", "y", "z")]
    names += ["misfits.L2", "optimizers.Adam", "priors.Tikhonov", "relations.brocher_vs"]
    lines = ["import symfwi as fw", *(f"reveal_type(fw.{name})" for name in names), "fw.Solvr"]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", script]
    root = Path(fw.__file__).parents[1]
    said = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    types = re.findall(r'Revealed type is "(.*)"', said)
    assert len(types) == len(names)
    assert "Any" not in types
    assert 'no attribute "Solvr"' in said


def test_on_windows_everything_imports_and_kernels_point_to_wsl():
    run = python("-c", WINDOWS)
    assert run.returncode == 1
    assert ["in WSL" in line for line in run.stderr.splitlines()] == [True] * 3, run.stderr
