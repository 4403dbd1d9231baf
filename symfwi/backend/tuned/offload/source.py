"""Write a Program's launches as OpenACC: find each thread's cell or output, and do its work."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from symfwi.backend.devices.launching import Launch, braced, framed, struct
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.codegen.fitting import Fit
from symfwi.backend.tuned.codegen.names import AXIS_LETTERS
from symfwi.backend.tuned.offload import records
from symfwi.backend.tuned.offload.launches import Launches
from symfwi.backend.tuned.offload.thread import Thread, gather
from symfwi.backend.tuned.program import HISTORY, INPUT, STATE, Program, Statement, memory_arena
from symfwi.discrete.grid import VECTOR
from symfwi.discrete.step import Kind

_MACROS = f"""\
#define ENTRY(source, e) (weights[e] * source[sources[e]])
#define IN_ZONE(k) (zones[2 * k] <= x / {VECTOR} && x / {VECTOR} <= zones[2 * k + 1])"""
_RUN = "const struct run *const run = (const struct run *) task->run;"
# A variable's type, name and value.
_Variable = tuple[str, str, str]


def write_source(program: Program, launches: Launches, dtype: np.dtype, name: str) -> str:
    """The C source for any grid."""
    parts = []
    for k, blocks in enumerate(launches.blocks):
        cells = outputs = ""
        if blocks:
            cells = _on_cell(program, Thread(program, blocks, launches.cell_lists).code())
        if k == 0:
            outputs = _on_output(program, launches, launches.late_outputs, "_before")
        elif k == len(launches.blocks) - 1:
            outputs = _on_output(program, launches, launches.outputs, "")
        parts.append(Launch(cells, outputs))
    declarations = [
        f"typedef {'float' if dtype == np.float32 else 'double'} real;",
        _MACROS,
        struct("run", records.RUN),
        struct("task", records.TASK),
    ]
    return framed(name, "\n\n".join(declarations), parts)


def fitted_source(code: str, fit: Fit) -> str:
    """The source with any sizes that a fit has as numbers, which take no registers or divisions."""
    if not fit.planes:
        return code
    sizes = records.sizes(dict(fit.planes), fit.strips)
    return re.sub(r"run->sizes\[(\d+)\]", lambda match: str(sizes[int(match[1])]), code)


def _on_output(
    program: Program, launches: Launches, statements: Sequence[Statement], when: str
) -> str:
    """Add to one column of the output, in the task's row or in the one before."""
    if not statements:
        return ""
    lists = launches.output_lists
    lines = ["real sum = 0;"]
    for statement in statements:
        start = f"number * {len(lists)} + {lists.index(statement)}"
        lines.append(gather(program, statement, "sum", start, records.OUTPUT_ENTRIES))
    lines.append("all_output[row * run->output_row + number] += sum;")
    body = _with_variables(list(_arrays(when)), "\n".join(lines))
    return f"{_RUN}\n" + braced(f"if (number < run->output_row && task->row{when} >= 0)", body)


def _on_cell(program: Program, work: str) -> str:
    """Threads go through a plane as it lies in memory, from the first row of the window on."""
    letters = AXIS_LETTERS[program.ndim]
    position: list[_Variable] = []
    for k, name in enumerate(f"{letter}_{size}" for letter in letters for size in records.SIZES):
        position.append(("const int", name, f"run->sizes[{k}]"))
    lengths = [f"{letter}_length" for letter in letters]
    across = " * ".join(lengths[1:]) or "1"
    position.append(("const unsigned", "cell", f"task->low[0] * {across} + number"))
    inside = []
    for axis, letter in enumerate(letters):
        index = "cell" + "".join(f" / {length}" for length in lengths[:axis:-1])
        position.append(("const int", letter, f"{index} % {lengths[axis]}" if axis else index))
        inside.append(f"task->low[{axis}] <= {letter} && {letter} <= task->high[{axis}]")

    variables = [*_arrays(""), *_places(program, letters), *_saved(letters)]
    in_window = braced(f"if ({' && '.join(inside)})", _with_variables(variables, work))
    return f"{_RUN}\n{_with_variables(position, in_window)}"


def _arrays(when: str) -> Iterator[_Variable]:
    """A run's arrays, some of them from the row or the phase of the task."""
    yield "const int", "row", f"task->row{when}"
    yield "const unsigned", "phase", f"task->phase{when}"
    offsets = dict.fromkeys((records.WEIGHTS, records.SOURCES), " + phase * run->weights_row")
    offsets[INPUT] = " + row * run->input_row"
    for name, kind in records.ARRAYS.items():
        whole = f"all_{name}" if kind == "real" or name == tables.MEDIUM else name
        yield f"{kind} *const", whole, f"({kind} *) run->{name}{offsets.get(name, '')}"


def _places(program: Program, letters: str) -> Iterator[_Variable]:
    """The thread's cell in each arena with the arena's strides, and the regions that it lies in."""
    yield "const int", "place", f"places[marks[cell / {VECTOR}] + cell % {VECTOR}]"
    yield "const int", "on_top", f"{letters[-1]} < {2 * VECTOR}"
    if program.on_mesh:
        yield "const int", f"{STATE}_plane", str(VECTOR)
        counts = {STATE: program.planes(STATE), tables.MEDIUM: len(program.scales[Kind.MEDIUM])}
        for name, planes in counts.items():
            block = f"cell / {VECTOR} * (int64_t) {VECTOR * planes}"
            yield f"{records.ARRAYS[name]} *const", name, f"all_{name} + {block} + cell % {VECTOR}"
        return

    yield from _strides(STATE, letters, [f"{letter}_length" for letter in letters])
    yield "real *const", STATE, f"all_{STATE} + cell"
    yield "const real *const", tables.MEDIUM, f"all_{tables.MEDIUM} + cell"
    for axis, own in enumerate(letters):
        arena = memory_arena(axis)
        sides = [f"({own}_first{k} <= {own} && {own} <= {own}_last{k})" for k in (0, 1)]
        yield "const int", f"in_{own}_strip", " || ".join(sides)
        lengths = [f"{letter}_{'memory_' * (letter == own)}length" for letter in letters]
        yield from _strides(arena, letters, lengths)
        shifted = f"({own} + ({own} <= {own}_last0 ? {own}_shift0 : {own}_shift1))"
        cell = (f"{shifted if letter == own else letter} * {arena}_{letter}" for letter in letters)
        yield "real *const", arena, f"all_{arena} + {' + '.join(cell)}"


def _saved(letters: str) -> Iterator[_Variable]:
    """The same for the history, whose planes are the window with rows of whole vectors."""
    lengths = [f"(task->high[{axis}] - task->low[{axis}] + 1)" for axis in range(len(letters))]
    lengths[-1] = f"(({lengths[-1]} + {VECTOR - 1}) & -{VECTOR})"
    yield "real *const", HISTORY, f"(real *) task->{HISTORY}"
    yield from _strides(HISTORY, letters, lengths)
    cell = (f"({c} - task->low[{axis}]) * {HISTORY}_{c}" for axis, c in enumerate(letters))
    yield "real *const", "saved", f"{HISTORY} + {' + '.join(cell)}"


def _strides(arena: str, letters: str, lengths: Sequence[str]) -> Iterator[_Variable]:
    """The distances between neighbours along each axis, and between planes."""
    stride = "1"
    for letter, length in zip(letters[::-1], lengths[::-1]):
        yield "const int64_t", f"{arena}_{letter}", stride
        stride = f"{arena}_{letter} * {length}"
    yield "const int64_t", f"{arena}_plane", stride


def _with_variables(variables: Sequence[_Variable], code: str) -> str:
    """Some code, after the declarations that it needs. Each may use those before it."""
    used = _words(code)
    for kind, name, value in reversed(variables):
        if name in used:
            code = f"{kind} {name} = {value};\n{code}"
            used |= _words(value)
    return code


def _words(code: str) -> set[str]:
    """The variables in some code, and those behind its macros."""
    words = set(re.findall(r"(?<![\w>])[A-Za-z]\w*", code))
    behind = {"ENTRY": {records.WEIGHTS, records.SOURCES}, "IN_ZONE": {tables.ZONES}}
    return words.union(*(behind[macro] for macro in words & behind.keys()))
