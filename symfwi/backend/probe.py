"""A small tuned kernel with a known result, which shows whether the installed Devito suits it.

It has one of each kind of loop: over the grid, over a strip, over sampled steps and over entries.

    m[n] = gain · (m[n - 1] + Dx u[n - 1])        in the strip
    u[n] = c · (Dx u[n - 1] + Dz u[n - 1]) + gain · m[n] + source[n]
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from symfwi.backend.toolchain.targets import Target
from symfwi.backend.tuned import tables
from symfwi.backend.tuned.kernel import Kernel
from symfwi.backend.tuned.layout import Layout
from symfwi.backend.tuned.run import Run, Worker
from symfwi.backend.tuned.schedule import schedule
from symfwi.data.model import Model
from symfwi.discrete import stencils
from symfwi.discrete.boundaries.cpml import CPML
from symfwi.discrete.boundaries.faces import Faces
from symfwi.discrete.boundaries.simple import Open
from symfwi.discrete.grid import VECTOR, Grid
from symfwi.discrete.matrices import Entries
from symfwi.discrete.step import Kind, Role, Scale, Sparse, Step, Term, Update
from symfwi.symbolic.structure.staggering import Place

_SHAPE = (9, VECTOR)
_STEPS = 6
_LAYER = 3
_SOURCE = 2 * VECTOR + 5
_RECEIVER = 4 * VECTOR + 6
_DTYPE = np.dtype(float)


class _PlainGrid(Grid):
    def extend(self, array: NDArray) -> NDArray:
        return array

    def restrict(self, array: NDArray) -> NDArray:
        return array

    def volumes(self, place: Place) -> NDArray:
        return np.ones(self.shape)


def run(target: Target) -> None:
    """Lower, compile and run the kernel. Any error, or a wrong result, raises."""
    random = np.random.default_rng(0)
    medium = random.uniform(0.5, 1, _SHAPE)
    gain = np.where(np.arange(_SHAPE[0]) < _LAYER, 0.5, 0.0)
    series = random.uniform(0.5, 1, (_STEPS, 1))
    found = _by_kernel(target, medium, gain, series)
    for ours, theirs in zip(_by_numpy(medium, gain, series), found):
        if not np.allclose(theirs, ours, rtol=1e-10, atol=1e-10):
            raise ArithmeticError("a kernel gave a wrong result")


def _step() -> Step:
    gain = Scale("gain", Kind.PROFILE, 0)
    along_x, along_z = (Term("u", (stencils.centred(1, axis),), lag=1) for axis in (0, 1))
    medium = Scale("c", Kind.MEDIUM)
    memory = (Term("m", (gain,), lag=1, strip=0), along_x.then(gain, strip=0))
    state = (along_x.then(medium), along_z.then(medium), Term("m", (gain,), strip=0))
    updates = (
        Update("in", (), Role.SERIES),
        Update("m", memory, Role.MEMORY, 0),
        Update("saved", (Term("u", lag=1),), Role.HISTORY),
        Update("u", (*state, Term("in", (Sparse("into u"),))), Role.STATE),
        Update("out", (Term("u", (Sparse("from u"),)),), Role.SERIES),
    )
    return Step(2, updates)


def _by_kernel(target: Target, medium: NDArray, gain: NDArray, series: NDArray) -> list[NDArray]:
    """The last field, the one before it as it was saved, and the trace."""
    faces = Faces(((CPML(_LAYER), Open()), (Open(), Open())))
    layout = Layout(_PlainGrid(Model({"c": medium}, 1.0), faces, _SHAPE, (1.0, 1.0), 1))
    worker = Worker()
    planes = worker.buffers.take("medium", (1, *layout.shape), _DTYPE)
    planes[0][layout.interior] = medium
    lines = worker.buffers.take("profiles", (1, 4 * VECTOR), _DTYPE)
    lines[0][layout.interior[0]] = gain
    arrays = {tables.MEDIUM: planes, tables.PROFILES: lines, tables.CONSTANTS: np.ones(2)}

    def matrix(term: Term) -> Entries:
        row, column = (_SOURCE, 0) if term.source == "in" else (0, _RECEIVER)
        return Entries(np.array([row]), np.array([column]), np.ones(1))

    kernel = Kernel(schedule(_step(), ("saved",)), _DTYPE, "probe", target)
    windows = np.broadcast_to([[0, size - 1] for size in _SHAPE], (_STEPS, 2, 2))
    shot = Run(kernel, layout, arrays, matrix, worker, "probe", windows, series, 1)
    history = worker.buffers.take("history", (medium.size,), _DTYPE)
    shot.advance(range(_STEPS), history, np.array([-1] * (_STEPS - 1) + [0]))
    return [shot.value("u", _STEPS - 1), np.sort(history), shot.output[:, 0]]


def _by_numpy(medium: NDArray, gain: NDArray, series: NDArray) -> list[NDArray]:
    field = before = memory = np.zeros(_SHAPE)
    trace = []
    for (source,) in series:
        before = field
        padded = np.pad(before, 1)
        along_x = padded[2:, 1:-1] - padded[:-2, 1:-1]
        along_z = padded[1:-1, 2:] - padded[1:-1, :-2]
        memory = gain[:, None] * (memory + along_x)
        field = medium * (along_x + along_z) + gain[:, None] * memory
        field.flat[_SOURCE] += source
        trace.append(field.flat[_RECEIVER])
    # The order of the cells in a history is the kernel's own affair.
    return [field, np.sort(before, axis=None), np.array(trace)]
