"""Make a Devito Operator of a Program's loop nests, with the pragmas of a language.

The loops are already scheduled and known to be parallel; Devito's own dependence analysis, which
cannot see through the task table and takes most of its time, is left out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import devito
import numpy as np
import sympy as sp
from devito.arch import Cpu64
from devito.core.cpu import Cpu64NoopCOperator
from devito.ir import (
    SEQUENTIAL,
    Call,
    Cluster,
    ClusterGroup,
    FindNodes,
    Interval,
    IntervalGroup,
    Iteration,
    IterationSpace,
    LoweredEq,
    Pragma,
    Transformer,
)
from devito.operator.operator import parse_kwargs
from devito.passes.iet import iet_pass
from devito.symbolics import Byref
from devito.tools import timed_region

from symfwi.backend.tuned.codegen.fitting import ANY_ROWS
from symfwi.backend.tuned.codegen.nests import write_nests
from symfwi.backend.tuned.codegen.variables import Nest
from symfwi.backend.tuned.program import Program
from symfwi.discrete.grid import VECTOR


def lower(program: Program, dtype: np.dtype, name: str, language: str) -> devito.Operator:
    """The Operator of a Program, in the language "c" or "openmp"."""
    # Devito's settings have chosen the language. Left on, they would also start MPI or seek a GPU.
    with _plain_settings():
        nests = write_nests(program, dtype.type, language)
        pragmas = {}
        for nest in nests:
            if nest.parallel:
                pragmas.update(_PRAGMAS[language](nest))
        options = parse_kwargs(
            name=name, opt=("noop", {"mpi": False}), language="C", nests=nests, pragmas=pragmas
        )
        options = _ScheduledOperator._normalize_kwargs(**options)
        with timed_region("symfwi"):
            return _ScheduledOperator._build([], **options)


def _plain_settings() -> Any:
    if isinstance(devito.configuration["platform"], Cpu64):
        return devito.switchconfig(language="C", mpi=False)
    return devito.switchconfig(language="C", mpi=False, platform="cpu64")


def _simd_pragmas(nest: Nest) -> dict[str, str]:
    return {nest.parallel[-1].name: "omp simd"}


def _openmp_pragmas(nest: Nest) -> dict[str, str]:
    outer, *inner = nest.parallel
    if inner:
        return {outer.name: "omp parallel for schedule(static)", **_simd_pragmas(nest)}
    return {outer.name: "omp parallel for simd schedule(simd:static)"}


# For each language, the pragmas of a nest by the names of their loops.
_PRAGMAS = {"c": _simd_pragmas, "openmp": _openmp_pragmas}


class _ScheduledOperator(Cpu64NoopCOperator):
    """An Operator that is built from finished loop nests."""

    @classmethod
    def _lower_exprs(cls, expressions: Any, **kwargs: Any) -> list[LoweredEq]:
        equations = []
        for nest in kwargs["nests"]:
            space = _space(nest)
            equations += [
                LoweredEq(lhs, rhs, ispace=space, conditionals={}, implicit_dims=(), operation=None)
                for lhs, rhs in nest.assignments
            ]
        return equations

    @classmethod
    def _lower_clusters(cls, expressions: Any, **kwargs: Any) -> ClusterGroup:
        clusters = []
        remaining = iter(expressions)
        for nest in kwargs["nests"]:
            body = [next(remaining) for _ in nest.assignments]
            properties = {d: {SEQUENTIAL} for d in nest.loops}
            clusters.append(Cluster(body, _space(nest), nest.guards, properties))
        return ClusterGroup(clusters)

    @classmethod
    def _lower_stree(cls, clusters: Any, **kwargs: Any) -> Any:
        # No profiler: a task can be shorter than the two clock readings that would time it.
        return super()._lower_stree(clusters, **{**kwargs, "profiler": None})

    @classmethod
    def _specialize_iet(cls, graph: Any, **kwargs: Any) -> Any:
        vectors = {nest.vector.name: nest.prefetches for nest in kwargs["nests"] if nest.vector}
        _annotate(graph, pragmas=kwargs["pragmas"])
        _step_by_vectors(graph, prefetches=vectors)
        return super()._specialize_iet(graph, **kwargs)


class _Loop(Iteration):
    """A loop that names the tables in its bounds. Devito drops an argument that no node names."""

    @property
    def functions(self) -> tuple[Any, ...]:
        tables = sp.Tuple(self.symbolic_min, self.symbolic_max).atoms(sp.Indexed)
        return tuple(entry.function for entry in tables)


@iet_pass
def _annotate(iet: Any, pragmas: Mapping[str, str]) -> tuple[Any, dict]:
    """Put the pragmas on their loops."""
    changes = {}
    for loop in FindNodes(Iteration).visit(iet):
        marks = (Pragma(pragmas[loop.dim.name]),) if loop.dim.name in pragmas else ()
        changes[loop] = _Loop(**loop.args | {"pragmas": marks})
    return Transformer(changes, nested=True).visit(iet), {}


@iet_pass
def _step_by_vectors(iet: Any, prefetches: Mapping[str, Sequence[Any]]) -> tuple[Any, dict]:
    """Let the named loops advance by a vector, and start each pass with their prefetches."""
    changes = {}
    for loop in FindNodes(Iteration).visit(iet):
        if loop.dim.name in prefetches:
            hints = [Call("__builtin_prefetch", Byref(cell)) for cell in prefetches[loop.dim.name]]
            limits = loop.symbolic_min, loop.symbolic_max, VECTOR
            changes[loop] = loop._rebuild(nodes=(*hints, *loop.nodes), limits=limits)
    return Transformer(changes).visit(iet), {"headers": [ANY_ROWS] if changes else []}


def _space(nest: Nest) -> IterationSpace:
    intervals = [Interval(d) for d in nest.loops]
    return IterationSpace(IntervalGroup(intervals, relations=[nest.loops], mode="total"))
