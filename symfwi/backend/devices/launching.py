"""The frame of every library that launches work on a device, and the table that it works through.

GCC's runtime allocates, fills and frees a block on the device for each launch that has arguments.
So launches here have none. All that they need is in a table of tasks, which is sent beforehand,
and the device keeps its own place in that table:

    round       tasks that do not depend on each other, such as one time step of several shots
    launch      one parallel loop over the threads of all tasks of a round

The first launch of a round reads the place from `next` and notes it in `now`. The others read it
from `now`, and the last moves `next` on. No launch reads the one that it writes.
"""

from __future__ import annotations

import ctypes
import textwrap
from collections.abc import Sequence
from functools import cache
from string import Template
from typing import Any, NamedTuple

import numpy as np

from symfwi.backend.toolchain.library import Library

# The threads of a block.
BLOCK = 128
# The most threads of a launch, whose counter is an int.
MOST_THREADS = 2**31 - 2 * BLOCK
# A task's first members: the tasks in its round, and the threads that each has for two kinds of
# work. Those are whole blocks.
HEAD = [("count", "i4"), ("cells", "i4"), ("outputs", "i4")]
# Members of this type are addresses on the device.
ADDRESS = "u8"
_C_TYPES = {"i4": "int", "i8": "int64_t", ADDRESS: "uintptr_t"}

_FRAME = Template("""\
#include <stdint.h>
#include <openacc.h>

/* Threads may run in any order, which a build for the host can try out with another definition. */
#ifndef THREAD
#define THREAD(turn, threads) (turn)
#endif

$declarations

/* A launch that named these two itself would get them as arguments. */
uintptr_t symfwi_next, symfwi_now;
#pragma acc declare create(symfwi_next, symfwi_now)
#pragma acc routine seq
static inline const struct task *next(void) { return (const struct task *) symfwi_next; }
#pragma acc routine seq
static inline const struct task *now(void) { return (const struct task *) symfwi_now; }
#pragma acc routine seq
static inline void begin(const struct task *round) { symfwi_now = (uintptr_t) round; }
#pragma acc routine seq
static inline void end(const struct task *last) { symfwi_next = (uintptr_t) (last + last->count); }
$launches
/* Go to the first task of a table on the device. */
void symfwi_start(uintptr_t table)
{
  symfwi_next = table;
  #pragma acc update device(symfwi_next)
}

/* Launch the next rounds, without waiting. The host's copy of their tasks gives their sizes. */
void symfwi_launch(const struct task *round, int rounds)
{
  for (; rounds > 0; rounds--, round += round->count)
  {
$calls
  }
}
""")
_LAUNCH = Template("""
static void $name(const int blocks)
{
  #pragma acc parallel num_gangs(blocks) vector_length($block) async(1)
  {
    const struct task *const round = $place();
    const int span = $span, threads = round->count * span;
    #pragma acc loop gang vector
    for (int turn = 0; turn < threads; turn++)
    {
      const unsigned thread = THREAD(turn, threads), own = thread % span;
      const struct task *const task = round + thread / span;
$body
    }
  }
}
""")


class Launch(NamedTuple):
    """The C statements of a thread, which may use its `task`.

    Attributes:
        cells: What it does for the task's cell `number`, if anything.
        outputs: What other threads do for the task's output `number`, if anything.
    """

    cells: str = ""
    outputs: str = ""


def framed(name: str, declarations: str, launches: Sequence[Launch]) -> str:
    """The C source for the two or more launches of a round. It must be given a `struct task`."""
    assert len(launches) > 1
    functions = []
    calls = []
    for k, launch in enumerate(launches):
        # A sum over a receiver's cells takes longest, so those threads come first.
        kinds = [kind for kind in ("outputs", "cells") if getattr(launch, kind)]
        span = " + ".join(f"round->{kind}" for kind in kinds) or str(BLOCK)
        lines = []
        if k in (0, len(launches) - 1):
            lines.append(f"if (thread == 0) {'end' if k else 'begin'}(round);")
        if launch.outputs:
            work = f"const unsigned number = own;\n{launch.outputs}"
            lines.append(braced("if (own < round->outputs)", work))
        if launch.cells:
            skipped = " - round->outputs" if launch.outputs else ""
            work = f"const unsigned number = own{skipped};\n{launch.cells}"
            lines.append(braced("else", work) if launch.outputs else work)
        body = textwrap.indent("\n".join(lines), " " * 6)
        place = "now" if k else "next"
        functions.append(
            _LAUNCH.substitute(name=f"{name}_{k}", block=BLOCK, place=place, span=span, body=body)
        )
        calls.append(f"    {name}_{k}(round->count * (({span}) / {BLOCK}));")
    return _FRAME.substitute(
        declarations=declarations, launches="".join(functions), calls="\n".join(calls)
    )


def braced(head: str, body: str) -> str:
    """A block of C."""
    return f"{head}\n{{\n{textwrap.indent(body, '  ')}\n}}"


def record(*members: tuple[Any, ...]) -> np.dtype:
    """A type that NumPy lays out as C does."""
    return np.dtype(list(members), align=True)


def struct(name: str, dtype: np.dtype) -> str:
    """The C declaration of a `record`."""
    members = []
    for member in dtype.names or ():
        lengths = "".join(f"[{length}]" for length in dtype[member].shape)
        members.append(f"{_C_TYPES[dtype[member].base.str[1:]]} {member}{lengths};")
    return braced(f"struct {name}", "\n".join(members)) + ";"


@cache
def entries(library: Library) -> tuple[Any, Any]:
    """A framed library's `start(table on the device)` and `launch(tasks on the host, rounds)`."""
    start, launch = library.loaded.symfwi_start, library.loaded.symfwi_launch
    start.argtypes = [ctypes.c_size_t]
    launch.argtypes = [ctypes.c_void_p, ctypes.c_int]
    start.restype = launch.restype = None
    return start, launch
