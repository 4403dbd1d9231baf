"""A model as VTK's image data, for ParaView.

As in `write_mesh`, the last axis points up: a 2D section lies in the x-y plane, with y = -z.
"""

from __future__ import annotations

import base64
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from symfwi.data.model import Model


class _Image(NamedTuple):
    """A grid of three axes, each tuple as VTK's text. In the values, x runs fastest."""

    shape: list[int]
    origin: str
    spacing: str
    values: dict[str, NDArray]


def write_xml(path: Path, model: Model) -> None:
    """Write a .vti file."""
    image = _image(model)
    extent = " ".join(f"0 {count - 1}" for count in image.shape)
    with path.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{image.origin}" '
            f'Spacing="{image.spacing}">\n<Piece Extent="{extent}">\n<PointData>\n'
        )
        for name, values in image.values.items():
            # The count of its bytes comes before each array.
            raw = values.nbytes.to_bytes(8, "little") + values.astype("<f8").tobytes()
            file.write(f'<DataArray type="Float64" Name={quoteattr(name)} format="binary">')
            file.write(f"{base64.b64encode(raw).decode()}</DataArray>\n")
        file.write("</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def write_legacy(path: Path, model: Model) -> None:
    """Write a .vtk file."""
    image = _image(model)
    head = (
        "# vtk DataFile Version 3.0\nA model written by symfwi, in SI units\nBINARY\n"
        f"DATASET STRUCTURED_POINTS\nDIMENSIONS {' '.join(map(str, image.shape))}\n"
        f"ORIGIN {image.origin}\nSPACING {image.spacing}\nPOINT_DATA {np.prod(image.shape)}\n"
    )
    with path.open("wb") as file:
        file.write(head.encode())
        for name, values in image.values.items():
            file.write(f"SCALARS {quote(name)} double 1\nLOOKUP_TABLE default\n".encode())
            file.write(values.astype(">f8").tobytes() + b"\n")


def _image(model: Model) -> _Image:
    arrays = dict(model)
    if model.elevation is not None:
        arrays.setdefault("air", model.air)
    origin = list(model.origin)
    upwards = slice(None)
    if model.ndim > 1:
        origin[-1] = 0.0 - float(model.coordinates[-1][-1])
        upwards = slice(None, None, -1)
    values = {
        name: np.broadcast_to(array, model.shape)[..., upwards].ravel("F").astype(float)
        for name, array in arrays.items()
    }
    spare = 3 - model.ndim
    return _Image(
        [*model.shape, *[1] * spare],
        " ".join(map(repr, [*origin, *[0.0] * spare])),
        " ".join(map(repr, [*model.spacing, *[min(model.spacing)] * spare])),
        values,
    )
