"""The few calls of the OpenACC runtime that we use, and a kernel that moves data on a device."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.devices.launching import ADDRESS, HEAD, Launch, framed, record, struct
from symfwi.backend.toolchain.library import Library, library
from symfwi.backend.toolchain.targets import Target

# Each call names its device, since the choice of one belongs to a thread.
_CALLS = """
#include <dlfcn.h>
#include <stddef.h>
int count(void) { return acc_get_num_devices(KIND); }
void choose(int k) { acc_set_device_num(k, KIND); }
size_t room(int k) {
  choose(k);
#ifdef __NVCOMPILER
  return acc_get_property(k, KIND, acc_property_free_memory);
#else
  /* PyTorch brings an older libgomp, with which a library that links to this would not load. */
  size_t (*ask)(int, acc_device_t, acc_device_property_t) = dlsym(RTLD_DEFAULT, "acc_get_property");
  return ask ? ask(k, KIND, acc_property_free_memory) : 0;
#endif
}
void *reserve(int k, size_t bytes) { choose(k); return acc_malloc(bytes); }
void release(int k, void *p) { choose(k); acc_free(p); }
void upload(int k, void *to, void *from, size_t n) { choose(k); acc_memcpy_to_device(to, from, n); }
void download(int k, void *to, void *from, size_t n) {
  choose(k);
  acc_memcpy_from_device(to, from, n);
}
void finish(void) {
  #pragma acc wait(1)
}
"""
_INT, _POINTER, _SIZE = ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t
# The result and the arguments of those functions.
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "room": (_SIZE, [_INT]),
    "reserve": (_POINTER, [_INT, _SIZE]),
    "release": (None, [_INT, _POINTER]),
    **dict.fromkeys(("upload", "download"), (None, [_INT, _POINTER, _POINTER, _SIZE])),
}

_MOVE = record(
    *HEAD,
    ("width", "i4"),
    ("itemsize", "i4"),
    ("rows", "i4"),
    ("stride", "i8"),
    ("target", ADDRESS),
    ("source", ADDRESS),
)
_MOVER = """\
if (number < task->width && task->rows == 0)
  ((int *) task->target)[number] = task->source ? ((const int *) task->source)[number] : 0;
else if (number < task->width)
{
  double sum = 0;
  for (int64_t row = 0, k = number; row < task->rows; row++, k += task->stride)
  {
    const double value = task->itemsize == sizeof(float)
      ? ((const float *) task->source)[k] : ((const double *) task->source)[k];
    sum += value * value;
  }
  ((double *) task->target)[number] = sum;
}"""
# The bytes that one thread moves, the most threads of a task, and the most tasks of a round.
_WORD = 4
_WORDS = 2**16
_TASKS = 2**8


class Move(NamedTuple):
    """Fill some bytes of a device from others of it, or with zeros if there are no others.

    With `rows`, the source is a matrix of reals of an `itemsize`, whose rows lie `stride` of those
    apart. The target then gets the sum of the squares in each column, in float64.
    """

    target: range
    source: range = range(0)
    rows: int = 0
    stride: int = 0
    itemsize: int = 0


@cache
def runtime_library(target: Target) -> Library:
    """The library of the calls and of the moves, built by the kernels' own compiler."""
    kind = f"#define KIND acc_device_{'nvidia' if target.gpu else 'host'}"
    mover = framed("move", struct("task", _MOVE), [Launch(cells=_MOVER), Launch()])
    return library(f"#define _GNU_SOURCE\n{kind}\n{mover}{_CALLS}", target)


@cache
def runtime(target: Target) -> Any:
    """Its calls."""
    calls = runtime_library(target).loaded
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(calls, name)
        function.restype = result
        function.argtypes = arguments
    return calls


def move_tasks(moves: Sequence[Move]) -> tuple[NDArray, NDArray]:
    """The tasks of some moves that do not depend on each other, and the round of each."""
    parts = []
    for move in moves:
        unit = np.dtype(float).itemsize if move.rows else _WORD
        firsts = np.arange(0, len(move.target) // unit, _WORDS)
        tasks = np.zeros(len(firsts), _MOVE)
        tasks["cells"] = tasks["width"] = np.minimum(len(move.target) // unit - firsts, _WORDS)
        tasks["target"] = move.target.start + unit * firsts
        if move.source:
            tasks["source"] = move.source.start + (move.itemsize or unit) * firsts
        tasks["rows"], tasks["stride"], tasks["itemsize"] = move.rows, move.stride, move.itemsize
        parts.append(tasks)
    tasks = np.concatenate(parts, dtype=_MOVE)
    return tasks, np.arange(len(tasks)) // _TASKS
