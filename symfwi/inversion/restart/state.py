"""All that an inversion needs to go on, as a JSON header and named arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.cells.mesh import restored_mesh
from symfwi.data.mesh_model import MeshModel
from symfwi.data.model import Model
from symfwi.inversion.objective.skipping import Lags
from symfwi.inversion.optimizers.protocol import Point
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
        """The header and the arrays."""
        result = self.result
        cells_header, arrays = self.start.cells.stored_form()
        header = {
            "parameters": list(self.start),
            **cells_header,
            "sources": [len(shot) for shot in self.wavelets],
            "stages": len(result.stages),
            "history": [asdict(line) for line in result.history],
            "held_out": result.held_out,
            "random": self.random.bit_generator.state,
            "memory": list(self.memory),
            "unit": self.unit,
        }
        for k, array in enumerate(self.memory.values()):
            arrays[f"memory/{k}"] = np.asarray(array)
        models = {"start": self.start, "model": result.model}
        models |= {f"stage{k}": model for k, model in enumerate(result.stages)}
        for label, model in models.items():
            arrays |= {f"{label}/{k}": model[name] for k, name in enumerate(self.start)}
        arrays["first_wavelets"] = np.concatenate(self.wavelets)
        arrays["wavelets"] = np.concatenate(result.wavelets)
        arrays |= {f"lags/{k}": np.array(astuple(lags)) for k, lags in result.lags.items()}
        arrays |= _point_arrays("point", self.point)
        arrays |= _point_arrays("best", self.best)
        if self.scale is not None:
            arrays["scale"] = self.scale
        return header, arrays

    @staticmethod
    def restored(header: Mapping[str, Any], arrays: Mapping[str, NDArray]) -> State:
        """The inverse of `flattened`."""
        start = _restored_start(header, arrays)

        def model(label: str) -> Model:
            return start.replace(_parameters(label, header, arrays))

        def wavelets(label: str) -> list[list[NDArray]]:
            ends = np.cumsum(header["sources"])
            return [list(shot) for shot in np.split(arrays[label], ends[:-1])]

        result = Result(
            model=model("model"),
            history=[Iteration(**line) for line in header["history"]],
            wavelets=wavelets("wavelets"),
            stages=[model(f"stage{k}") for k in range(header["stages"])],
            held_out=header["held_out"],
            lags={int(key[5:]): Lags(*arrays[key]) for key in arrays if key.startswith("lags/")},
        )
        random = np.random.Generator(np.random.PCG64())
        random.bit_generator.state = header["random"]
        return State(
            result=result,
            start=start,
            wavelets=wavelets("first_wavelets"),
            random=random,
            point=_restored_point("point", arrays),
            best=_restored_point("best", arrays),
            scale=arrays.get("scale"),
            memory={name: arrays[f"memory/{k}"] for k, name in enumerate(header["memory"])},
            unit=header["unit"],
        )


def _restored_start(header: Mapping[str, Any], arrays: Mapping[str, NDArray]) -> Model:
    values = _parameters("start", header, arrays)
    if "mesh" in header:
        return MeshModel(values, restored_mesh(header, arrays))
    return Model(values, **header["grid"], elevation=arrays.get("elevation"))


def _parameters(
    label: str, header: Mapping[str, Any], arrays: Mapping[str, NDArray]
) -> dict[str, NDArray]:
    return {name: arrays[f"{label}/{k}"] for k, name in enumerate(header["parameters"])}


def _point_arrays(label: str, point: Point | None) -> dict[str, NDArray]:
    if point is None:
        return {}
    return {
        f"{label}/vector": point.vector,
        f"{label}/value": np.asarray(point.value),
        f"{label}/gradient": point.gradient,
        f"{label}/shots": np.array(list(point.taps), int),
        f"{label}/taps": np.array(list(point.taps.values())),
    }


def _restored_point(label: str, arrays: Mapping[str, NDArray]) -> Point | None:
    if f"{label}/vector" not in arrays:
        return None
    return Point(
        vector=arrays[f"{label}/vector"],
        value=float(arrays[f"{label}/value"]),
        gradient=arrays[f"{label}/gradient"],
        taps=dict(zip(arrays[f"{label}/shots"].tolist(), arrays[f"{label}/taps"])),
    )
