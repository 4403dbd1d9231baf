"""The kernel cache and the start of a process, in processes of their own."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import symfwi as fw
from symfwi.backend.tuned import kernel

SCRIPT = """
import sys, symfwi as fw
model = fw.Model({"vp": 2000}, 5.0, shape=(int(sys.argv[1]),))
shot = fw.Shot(fw.Source("p", 50.0, fw.ricker(15, 1e-3, 200)), fw.Receivers("p", [150.0]))
(data,) = fw.Solver(fw.equations.acoustic(1)).simulate(model, fw.Survey([shot], 1e-3, 200))
print(f"{data['p'].max():.3g}", "devito" in sys.modules)
"""
# Half the speed times the peak of the wavelet's integral.
PEAK = f"{1000 / (np.pi * 15 * np.sqrt(2 * np.e)):.3g}"


def launch(cache, cells=60, **environment):
    variables = {**os.environ, "SYMFWI_CACHE": str(cache), **environment}
    command = [sys.executable, "-c", SCRIPT, str(cells)]
    return subprocess.Popen(
        command, env=variables, stdout=subprocess.PIPE, text=True, start_new_session=True
    )


def compiled(process):
    """Whether a process had to load Devito for its result, which must be right."""
    peak, devito = process.communicate(timeout=300)[0].split()
    assert float(peak) == pytest.approx(float(PEAK), rel=0.01)
    return devito == "True"


@pytest.mark.slow
def test_eight_at_once_then_any_grid_then_a_corrupt_entry(tmp_path):
    assert any([compiled(process) for process in [launch(tmp_path) for _ in range(8)]])  # noqa: C419
    folder = tmp_path / "kernels"
    source, binary = folder.iterdir()
    assert not (source.stat().st_mode | binary.stat().st_mode | folder.stat().st_mode) & 0o077
    assert not compiled(launch(tmp_path, cells=333))

    for entry in (source, binary):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert compiled(launch(tmp_path))
    assert not compiled(launch(tmp_path))
    # Others could have put anything into a folder that is open to them.
    folder.chmod(0o777)
    assert compiled(launch(tmp_path))


def test_a_killed_compilation_leaves_nothing_in_the_way(tmp_path):
    compiler, started = tmp_path / "slow-cc", tmp_path / "started"
    compiler.write_text(
        f'#!/bin/sh\nif [ "$1" != --version ] && mkdir {started}; then sleep 300; fi\n'
        'exec gcc "$@"\n'
    )
    compiler.chmod(0o755)
    options = {"CC": str(compiler), "TMPDIR": str(tmp_path)}
    process = launch(tmp_path, **options)
    while not started.exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert compiled(launch(tmp_path, **options))


def test_a_home_that_cannot_be_written(tmp_path):
    # A file in place of the folder stops even a user who may ignore permissions.
    (tmp_path / "home").write_text("")
    assert compiled(launch("", HOME=str(tmp_path / "home"), XDG_CACHE_HOME=""))


@pytest.mark.parametrize("arguments", [["-c", "import symfwi"], ["-m", "symfwi", "--help"]])
def test_import_and_help_load_no_heavy_library(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "symfwi" in loaded
    assert not loaded & {"devito", "sympy", "numpy", "matplotlib"}


def test_operators_and_their_code_are_open_and_built_once():
    import devito

    solver = fw.Solver(fw.equations.acoustic(1))
    operators = solver.operators()
    assert all(isinstance(operator, devito.Operator) for operator in operators.values())
    assert solver.operators()["adjoint"] is operators["adjoint"]
    assert solver.code()["forward"] == str(operators["forward"])
    assert "#pragma omp simd" in solver.code()["adjoint"]
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_the_code_for_a_model_is_what_its_gradient_runs():
    # Where there is no shear strength, the adjoint cannot divide by it, and takes another form.
    model = fw.Model({"vs": np.where(np.arange(60) < 10, 0, 2000.0), "rho": 2000}, 5.0)
    shot = fw.Shot(fw.Source("vy", 150.0, fw.ricker(15, 1e-3, 200)), fw.Receivers("vy", [250.0]))
    solver = fw.Solver(fw.equations.sh(1))
    solver.gradient(model, fw.Survey([shot], 1e-3, 200), [{"vy": np.zeros((1, 200))}])
    (engine,) = solver.cache.engines.values()
    ran = {kernel.name: kernel.code for kernel in engine._kernels.values()}
    assert solver.code(model) == ran
    assert solver.code()["adjoint"] != ran["adjoint"]


def test_the_cache_key_follows_every_file_that_shapes_the_code(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(kernel.__file__).parent, tmp_path / "tuned")
    monkeypatch.setattr(kernel, "__file__", str(folder / "kernel.py"))
    key = kernel._generator.__wrapped__
    files = [*folder.glob("codegen/*.py"), folder / "codegen/new.py"]
    for file in [*files, folder / "tables.py", folder / "program.py"]:
        before = key()
        file.write_text("changed = True\n")
        assert key() != before, file.name
