"""Run Python on a stand-in for NVIDIA's driver, and read what it would have asked of a GPU."""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class Call(NamedTuple):
    """One of the driver's calls. A launch has a kernel, and so many blocks of some threads."""

    device: int
    kind: str
    kernel: str = ""
    blocks: int = 0
    threads: int = 0
    bytes: int = 0


def calls_of(code, folder, devices=1, device_bytes=16e9):
    """The calls that a script makes on the openacc backend. Its kernels do not run."""
    driver, log = Path(folder, "libcuda.so.1"), Path(folder, "calls.log")
    source = Path(__file__).with_name("stand_in_cuda.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-O1", source, "-o", driver], check=True)
    log.write_text("")
    variables = {
        "SYMFWI_BACKEND": "openacc",
        "LD_LIBRARY_PATH": str(folder),
        "STAND_IN_LOG": str(log),
        "STAND_IN_DEVICES": str(devices),
        "STAND_IN_BYTES": str(int(device_bytes)),
    }
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)
    return [_call(*line.split()) for line in log.read_text().splitlines()]


def _call(device, kind, *details):
    if kind != "launch":
        return Call(int(device), kind, bytes=sum(map(int, details)))
    name, blocks, threads = details
    return Call(int(device), kind, re.sub(r"_\d+\$.*", "", name), int(blocks), int(threads))


def time_loops(calls, kernel):
    """The stretches of nothing but launches, each as those of one kernel that it holds."""
    stretches = itertools.groupby(calls, lambda call: call.kind == "launch")
    loops = ([call for call in stretch if call.kernel == kernel] for _, stretch in stretches)
    return [loop for loop in loops if loop]


def ptx_of(binary):
    """The text of the PTX module that holds a library's kernels."""
    (module,) = (part for part in binary.split(b"\0") if b".entry" in part)
    return module[module.index(b"// BEGIN PREAMBLE") :].decode()
