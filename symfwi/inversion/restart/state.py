"""All that an inversion needs to go on, as a JSON header and named arrays."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.mesh import Mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.inversion.objective.data_misfit import Point
from symfwi.inversion.result import Iteration, Result


@dataclass
class State:
    """An inversion between two iterations. It is in the stage `len(result.stages)`.

    Attributes:
        result: What the user sees.
        start: The inversion's first model.
        wavelets: The stage's first wavelets, indexed [shot][source].
        random: What shuffles the shots.
        point: The latest point of the stage, once it has begun.
        best: The stage's point with the lowest validation misfit, if that can end it.
        scale: The stage's preconditioner, once it is known.
        memory: The optimiser's own arrays.
        unit: The stage's first misfit.
    """

    result: Result
    start: Model
    wavelets: list[list[NDArray]]
    random: np.random.Generator
    point: Point | None = None
    best: Point | None = None
    scale: NDArray | None = None
    memory: dict[str, NDArray] = field(default_factory=dict)
    unit: float = 0.0

    def flattened(self) -> tuple[dict[str, Any], dict[str, NDArray]]:
        result, start = self.result, self.start
        header: dict[str, Any] = {
            "parameters": list(start),
            "grid": {"spacing": start.spacing, "origin": start.origin, "shape": start.shape},
            "sources": [len(own) for own in self.wavelets],
            "stages": len(result.stages),
            "history": [asdict(line) for line in result.history],
            "held_out": result.held_out,
            "random": self.random.bit_generator.state,
            "memory": list(self.memory),
            "unit": self.unit,
        }
        arrays = {f"memory/{k}": np.asarray(a) for k, a in enumerate(self.memory.values())}
        models = {"start": start, "model": result.model}
        for label, model in (
            models | {f"stage{k}": m for k, m in enumerate(result.stages)}
        ).items():
            arrays |= {f"{label}/{k}": model[name] for k, name in enumerate(start)}
        for label, wavelets in (("first_wavelets", self.wavelets), ("wavelets", result.wavelets)):
            arrays[label] = np.array([wavelet for own in wavelets for wavelet in own])
        for label, point in (("point", self.point), ("best", self.best)):
            if point is not None:
                arrays |= {
                    f"{label}/vector": point.vector,
                    f"{label}/value": np.asarray(point.value),
                    f"{label}/gradient": point.gradient,
                    f"{label}/shots": np.array(list(point.taps), int),
                    f"{label}/taps": np.array(list(point.taps.values())),
                }
        optional = {"scale": self.scale, "elevation": start.elevation}
        if isinstance(start, MeshModel):
            mesh = start.mesh
            header["mesh"] = {"boundaries": list(mesh.boundaries), "regions": list(mesh.regions)}
            groups = [*mesh.boundaries.values(), *map(np.flatnonzero, mesh.regions.values())]
            arrays |= {
                f"mesh/{k}": a for k, a in enumerate([mesh.vertices, mesh.elements, *groups])
            }
        return header, arrays | {label: a for label, a in optional.items() if a is not None}

    @staticmethod
    def restored(header: Mapping[str, Any], arrays: Mapping[str, NDArray]) -> State:
        mesh = None
        if "mesh" in header:
            parts = (arrays[f"mesh/{k}"] for k in itertools.count())
            vertices, elements = next(parts), next(parts)
            groups = {kind: dict(zip(names, parts)) for kind, names in header["mesh"].items()}
            mesh = Mesh(vertices, elements, **groups)

        def model(label: str) -> Model:
            values = {name: arrays[f"{label}/{k}"] for k, name in enumerate(header["parameters"])}
            if mesh is not None:
                return MeshModel(values, mesh)
            return Model(values, **header["grid"], elevation=arrays.get("elevation"))

        def wavelets(label: str) -> list[list[NDArray]]:
            rows = iter(arrays[label])
            return [[next(rows) for _ in range(count)] for count in header["sources"]]

        def point(label: str) -> Point | None:
            if f"{label}/vector" not in arrays:
                return None
            vector, value, gradient, shots, taps = (
                arrays[f"{label}/{part}"]
                for part in ("vector", "value", "gradient", "shots", "taps")
            )
            return Point(vector, float(value), gradient, dict(zip(shots.tolist(), taps)))

        result = Result(
            model("model"),
            [Iteration(**line) for line in header["history"]],
            wavelets("wavelets"),
            [model(f"stage{k}") for k in range(header["stages"])],
            header["held_out"],
        )
        random = np.random.Generator(np.random.PCG64())
        random.bit_generator.state = header["random"]
        return State(
            result,
            model("start"),
            wavelets("first_wavelets"),
            random,
            point("point"),
            point("best"),
            arrays.get("scale"),
            {name: arrays[f"memory/{k}"] for k, name in enumerate(header["memory"])},
            header["unit"],
        )
