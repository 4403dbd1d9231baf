"""The C function through which a kernel is called.

A wave's faint front fills a grid with subnormal numbers, which slow many processors severalfold.
So kernels flush them to zero. That is a mode of each thread, and OpenMP's threads also serve
NumPy and PyTorch, so every thread gets its own mode back before the call returns.
"""

from __future__ import annotations

from collections.abc import Sequence
from string import Template

NAME = "symfwi_run"
# The parameters of a kernel that are not arrays: its first and its last task.
BOUNDS = ("task_m", "task_M")

# x86 has the bits FTZ (15) and DAZ (6) in MXCSR, and 64-bit ARM has FZ (24) in FPCR.
_MODE = """
#if defined(__x86_64__)
#include <xmmintrin.h>
#define FLUSH_BITS 0x8040UL
static unsigned long get_mode(void) { return _mm_getcsr(); }
static void set_mode(unsigned long mode) { _mm_setcsr(mode); }
#elif defined(__aarch64__)
#define FLUSH_BITS 0x1000000UL
static unsigned long get_mode(void)
{
  unsigned long mode;
  __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
  return mode;
}
static void set_mode(unsigned long mode)
{
  __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory");
}
#else
#define FLUSH_BITS 0UL
static unsigned long get_mode(void) { return 0; }
static void set_mode(unsigned long mode) { }
#endif

static unsigned long flush(void)
{
  const unsigned long before = get_mode();
  set_mode(before | FLUSH_BITS);
  return before;
}
"""
_ONE_THREAD = """
  const unsigned long before = flush();
  $call;
  set_mode(before);
"""
# The caller's thread changes its mode outside the parallel regions: a new thread starts in the mode
# of its parent, and LLVM's runtime undoes what the caller changes within one.
_TEAM = """
  const int stated_threads = omp_get_max_threads(), stated_dynamic = omp_get_dynamic();
  unsigned long before[threads];
  omp_set_dynamic(0);
  omp_set_num_threads(threads);
  #pragma omp parallel
  if (omp_get_thread_num()) before[omp_get_thread_num()] = flush();
  before[0] = flush();
  $call;
  set_mode(before[0]);
  #pragma omp parallel
  if (omp_get_thread_num()) set_mode(before[omp_get_thread_num()]);
  omp_set_num_threads(stated_threads);
  omp_set_dynamic(stated_dynamic);
"""
# For each language, what the function needs and what it does.
_PARTS = {
    "c": (_MODE, _ONE_THREAD),
    "openmp": (f"#include <omp.h>{_MODE}", _TEAM),
}


def wrapped(code: str, name: str, parameters: Sequence[str], language: str) -> str:
    """A kernel's C source, with `NAME(arrays, first task, last task, threads)` to run it."""
    arrays = [parameter for parameter in parameters if parameter not in BOUNDS]
    addresses = {array: f"arrays[{k}]" for k, array in enumerate(arrays)}
    arguments = [addresses.get(parameter, parameter) for parameter in parameters]
    helpers, body = _PARTS[language]
    body = Template(body).substitute(call=f"{name}({', '.join(arguments)})")
    signature = f"void {NAME}(void **arrays, int {BOUNDS[0]}, int {BOUNDS[1]}, int threads)"
    # Under a common word, another library's function could answer the call.
    return f"#define {name} symfwi_{name}\n{code}\n{helpers}\n{signature}\n{{{body}}}\n"
