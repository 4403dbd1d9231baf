"""The floating-point mode around kernels, here and on ARM, which QEMU emulates."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from small_shot import small_shot

from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.library import library
from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned.codegen import entry_point
from symfwi.backend.tuned.kernel import Kernel

ARM_GCC, QEMU = "aarch64-linux-gnu-gcc", "qemu-aarch64"
# In place of a kernel: for each thread of a team, whether it flushes a subnormal product.
PROBE = """
int omp_get_thread_num(void), omp_get_max_threads(void);
int probe(int *flushes)
{
  volatile float small = 1e-30f, tiny = 1e-10f;
#ifdef _OPENMP
  #pragma omp parallel num_threads(3)
  flushes[omp_get_thread_num()] = small * tiny == 0;
  return omp_get_max_threads();
#else
  flushes[0] = small * tiny == 0;
  return 1;
#endif
}
"""
AROUND_THE_PROBE = """
#include <stdio.h>
int main(int count, char **words)
{
  int before[3] = {0}, during[3] = {0}, after[3] = {0};
  void *arrays[] = {during};
  /* With an argument, the threads exist before the call. */
  if (count > 1) probe(before);
  symfwi_run(arrays, 0, 0, 3);
  probe(after);
  for (int k = 0; k < 3; k++) printf("%d%d%d ", before[k], during[k], after[k]);
}
"""
# Reads each array's bytes, shape and values, runs the kernel, and writes the values back.
AROUND_A_KERNEL = """
#include <stdio.h>
int main(int count, char **words)
{
  struct dataobj described[32];
  void *arrays[32];
  int heads[32][8], n = 0;
  for (; fread(heads[n], sizeof heads[n], 1, stdin); n++) {
    posix_memalign((void **) &described[n].data, 64, heads[n][0]);
    fread(described[n].data, 1, heads[n][0], stdin);
    described[n].size = heads[n] + 1;
    arrays[n] = described + n;
  }
  symfwi_run(arrays, atoi(words[1]), atoi(words[2]), 1);
  for (int k = 0; k < n; k++) fwrite(described[k].data, 1, heads[k][0], stdout);
}
"""


def program(source, folder, compiler_name, *flags):
    """The command that runs a C program."""
    emulator = [QEMU] if compiler_name == ARM_GCC else []
    for tool in (compiler_name, *emulator):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    if "-fopenmp" in flags and compiler.lack_of_openmp((compiler_name, "-shared", "-fopenmp")):
        pytest.skip(f"{compiler_name} has no OpenMP")
    folder.mkdir(exist_ok=True)
    (folder / "main.c").write_text(source)
    if emulator:
        flags += ("-static",)
    command = [compiler_name, "-std=c99", "-O2", "-w", *flags, "main.c", "-o", "main"]
    subprocess.run(command, cwd=folder, check=True)
    return [*emulator, folder / "main"]


@pytest.mark.parametrize("compiler_name", ["gcc", "clang", ARM_GCC])
@pytest.mark.parametrize(
    ("language", "expected"), [("c", "010 000 000 "), ("openmp", "010 010 010 ")]
)
def test_every_thread_flushes_during_a_kernel_alone(compiler_name, language, expected, tmp_path):
    source = entry_point.wrapped(PROBE, "probe", ["flushes"], language) + AROUND_THE_PROBE
    flags = ["-fopenmp"] if language == "openmp" else []
    command = program(source, tmp_path, compiler_name, *flags)
    for arguments in ([], ["threads exist"]):
        assert subprocess.check_output([*command, *arguments], text=True) == expected


def team_state():
    """Which threads of this thread's OpenMP team flush, and the size of its next team."""
    probe = library(PROBE, Target("openmp")).loaded.probe
    flushes = (ctypes.c_int * 3)()
    threads = probe(flushes)
    return list(flushes), threads


@pytest.mark.parametrize(
    ("backend", "flags"),
    [("c", ""), ("c", "-ffast-math"), ("openmp", ""), ("openacc-host", ""), ("devito", "")],
)
def test_a_simulation_leaves_the_callers_threads_as_they_were(backend, flags, monkeypatch):
    solver, model, survey = small_shot()
    _, threads = team_state()
    with monkeypatch.context() as patch:
        patch.setenv("SYMFWI_BACKEND", backend)
        patch.setenv("SYMFWI_CFLAGS", flags)
        # Snapshots are taken on the caller's own thread.
        assert solver.replace(workers=threads + 2).snapshots(model, survey, [0.1])["p"].any()
    assert team_state() == ([0, 0, 0], threads)
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_a_gradient_on_arm_matches_this_processors(tmp_path, monkeypatch):
    solver, model, survey = small_shot()
    silence = [{"p": np.zeros((1, survey.nt))}]
    _, expected = solver.gradient(model, survey, silence)
    commands = {}

    def emulated(kernel, fit, arrays, threads):
        source = kernel.whole_source(fit)
        if kernel.name not in commands:
            flags = compiler._SIMD, "-ffp-contract=fast"
            folder = tmp_path / kernel.name
            commands[kernel.name] = program(source + AROUND_A_KERNEL, folder, ARM_GCC, *flags)
        used = [arrays[name] for name in kernel.arrays]

        def run(start, stop):
            heads = [np.resize([array.nbytes, *array.shape], 8).astype(np.intc) for array in used]
            sent = b"".join(head.tobytes() + array.tobytes() for head, array in zip(heads, used))
            command = [*commands[kernel.name], str(start), str(stop - 1)]
            received = subprocess.check_output(command, input=sent)
            for array in used:
                array.flat = np.frombuffer(received, array.dtype, array.size)
                received = received[array.nbytes :]

        return run

    monkeypatch.setattr(Kernel, "bind", emulated)
    _, found = solver.gradient(model, survey, silence)
    assert set(commands) == {"forward", "adjoint"}
    assert np.linalg.norm(found["vp"] - expected["vp"]) < 1e-4 * np.linalg.norm(expected["vp"])
