"""`symfwi doctor`: what this machine can run, and how to mend what it cannot."""

from __future__ import annotations

import os
import platform
import shutil
import subprocess
import sys
import textwrap
from importlib import metadata
from pathlib import Path

import psutil

from symfwi import __version__
from symfwi.backend.devices.openacc import Device, device_count
from symfwi.backend.toolchain import cache, compiler
from symfwi.backend.toolchain.targets import BACKENDS, Target, current_target
from symfwi.data.arrays import readable
from symfwi.errors import CompilerError, SymfwiError
from symfwi.modeling.parallel import ranks
from symfwi.modeling.parallel.budget import default_budget
from symfwi.modeling.parallel.workers import available_cores

# Each extra, and the packages that it brings.
_EXTRAS = {
    "dask": ["distributed", "dask-jobqueue"],
    "mesh": ["meshio", "modepy"],
    "torch": ["torch"],
    "surface-waves": ["disba"],
    "xarray": ["xarray"],
    "obspy": ["obspy"],
    "notebooks": ["ipykernel", "nbclient"],
}


def report() -> None:
    """Print the findings. It is an error only if the backend in use does not work."""
    _line("symfwi", f"{__version__}, Python {platform.python_version()}, {_versions(['devito'])}")
    _line("cores", f"{available_cores()} of {os.cpu_count()}, {platform.machine()}")
    total = psutil.virtual_memory().total
    budget = default_budget(0)
    _line("memory", f"{readable(total)}, of which a call may take {readable(budget)}")
    compiler.check_system()
    _line("cache", _cache())
    _line("MPI", _mpi())
    for extra, packages in _EXTRAS.items():
        _line(extra, _versions(packages) or _missing(extra))
    _report_backends()


def _report_backends() -> None:
    chosen = current_target()
    failure = None
    for name in BACKENDS:
        try:
            finding = f"works, with {_backend(Target(name, chosen.compiler))}"
        except SymfwiError as problem:
            first, *rest = str(problem).splitlines()
            finding = f"{first.partition(':')[0]}. {rest[-1]}" if rest else first
            if name == chosen.name:
                failure = problem
        _line(name, finding)
    _line("in use", f"{chosen.name}. SYMFWI_BACKEND chooses another.")
    if failure is not None:
        raise failure


def _backend(target: Target) -> str:
    """The compiler of a backend that works, and its GPUs. One that does not work raises."""
    command = compiler.command(target)
    name = compiler.version(command)
    if not target.offloads:
        if lack := compiler.lack_of_openmp(command):
            raise CompilerError(lack)
        compiler.build(compiler.PLAIN_PROBE, command)
        return name
    count = device_count(target)
    if not target.gpu:
        return name
    free = min(Device(target, number).free_memory() for number in range(count))
    return f"{name}: {count} GPU(s), {readable(free)} free"


def _cache() -> str:
    try:
        folder = cache.private_folder()
        sizes = [entry.stat().st_size for entry in folder.iterdir()]
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} cannot be written")
    except OSError as problem:
        return f"{problem}, so each process compiles anew. Set SYMFWI_CACHE to a private folder."
    return f"{folder}: {len(sizes)} kernels, {readable(sum(sizes))}"


def _missing(extra: str) -> str:
    return f"not installed. In symfwi's folder, run pip install '.[{extra}]'."


def _mpi() -> str:
    if not _versions(["mpi4py"]):
        return _missing("mpi")
    # In a process of its own: a broken library can end the one that loads it.
    ask = (
        "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI\n"
        "name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))"
    )
    run = subprocess.run([sys.executable, "-c", ask], capture_output=True, text=True)
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=folders)
    if run.returncode or not launcher:
        return "mpi4py finds no MPI library and mpiexec. Load your cluster's, or pip install mpich."
    state = "on" if ranks.requested() else "off until SYMFWI_MPI=1"
    return f"{run.stdout.strip()}, {launcher}; {state}"


def _versions(packages: list[str]) -> str:
    try:
        return ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    except metadata.PackageNotFoundError:
        return ""


def _line(label: str, text: str) -> None:
    wrapped = textwrap.wrap(text, 84, break_long_words=False, break_on_hyphens=False)
    print(f"{label:14}" + f"\n{'':14}".join(wrapped), flush=True)
