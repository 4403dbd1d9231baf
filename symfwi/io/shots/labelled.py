"""Records to and from xarray, with the dimensions shot, receiver and time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.data.arrays import finite_array
from symfwi.data.labelled import along, even_step, in_units
from symfwi.data.model import axis_names
from symfwi.data.quantities import LENGTHS, TIMES
from symfwi.errors import SurveyError
from symfwi.extras import optional
from symfwi.io.files import check_memory
from symfwi.io.shots.held import Held

_METRES = {"units": "m"}


def as_dataset(records: Any) -> Any:
    """The Dataset of `Records.to_xarray`."""
    xarray = optional("xarray", "xarray")
    axes = axis_names(records.sources.shape[1])
    spreads = {
        name: _padded([shot.get(name) for shot in records.receivers]) for name in records.components
    }
    size = sum(spread[..., 0].size for spread in spreads.values()) * records.nt
    check_memory(16 * size, "A Dataset of all the shots", "Convert a slice, such as records[:10].")
    gathers = list(records)

    times = records.dt * np.arange(records.nt)
    coordinates = {"shot": records.names}
    coordinates["time"] = ("time", times, {"units": "s", "spacing": records.dt})
    for axis, column in zip(axes, records.sources.T):
        coordinates[f"source_{axis}"] = ("shot", column.copy(), _METRES)
    first, *others = spreads.values()
    one_spread = all(np.array_equal(first, other, equal_nan=True) for other in others)
    variables = {}
    for name, spread in spreads.items():
        receiver = "receiver" if one_spread else f"receiver_{name}"
        for index, axis in enumerate(axes):
            coordinates[f"{receiver}_{axis}"] = (("shot", receiver), spread[..., index], _METRES)
        samples = _padded([gather.get(name) for gather in gathers])
        variables[name] = (("shot", receiver, "time"), samples)
    return xarray.Dataset(variables, coordinates)


def held_in_dataset(dataset: Any) -> Held:
    """The shots of `Records.from_xarray`."""
    if not hasattr(dataset, "data_vars") or "time" not in dataset.coords:
        raise SurveyError(
            "Records need an xarray Dataset with the coordinate time, and a variable for each "
            "component. For a DataArray, pass array.to_dataset(name='vz')."
        )
    if "shot" not in dataset.dims:
        dataset = dataset.expand_dims("shot")
    axes = "".join(axis for axis in "xyz" if f"source_{axis}" in dataset.variables)
    if axes not in ("x", "xz", "xyz"):
        raise SurveyError("Give the Dataset the coordinates source_x and source_z, in metres.")
    sources = _positions(dataset, "source", axes, ["shot"])
    names = [str(name) for name in dataset["shot"].values]
    held = Held(_interval(dataset["time"]), names, sources)
    for component, array in dataset.data_vars.items():
        if "time" not in array.dims:
            continue
        others = [name for name in array.dims if name not in ("shot", "time")]
        if len(others) != 1 or "shot" not in array.dims:
            raise SurveyError(
                f"{component} has the dimensions {array.dims}, but needs shot, receiver and time."
            )
        spreads = _positions(dataset, others[0], axes, ["shot", *others])
        samples = array.transpose("shot", *others, "time").values
        for shot, (spread, traces) in enumerate(zip(spreads, samples)):
            exists = ~np.isnan(traces).all(axis=1)
            held.add(shot, str(component), spread[exists], traces[exists])
    return held


def _padded(shots: Sequence[NDArray | None]) -> NDArray:
    """Arrays of rows as one array, with NaN for the rows that a shot lacks."""
    present = [rows for rows in shots if rows is not None]
    shape = (len(shots), max(map(len, present)), present[0].shape[1])
    whole = np.full(shape, np.nan, np.result_type(np.float32, *{rows.dtype for rows in present}))
    for target, rows in zip(whole, shots):
        if rows is not None:
            target[: len(rows)] = rows
    return whole


def _positions(dataset: Any, station: str, axes: str, dimensions: list[str]) -> NDArray:
    """Positions in metres along some dimensions, with the axis last."""
    columns = []
    for axis in axes:
        name = f"{station}_{axis}"
        if name not in dataset.variables or not set(dataset[name].dims) <= set(dimensions):
            raise SurveyError(f"Give the Dataset the coordinate {name} along {dimensions}.")
        columns.append(in_units(along(dataset[name], dataset, dimensions), LENGTHS, SurveyError))
    return np.stack(columns, axis=-1)


def _interval(time: Any) -> float:
    seconds = finite_array(in_units(time, TIMES, SurveyError), "The time", SurveyError)
    dt = even_step(time.copy(data=seconds), SurveyError)
    if abs(seconds[0]) > 0.01 * dt:
        raise SurveyError(
            f"The time begins at {seconds[0]:g} s, but records begin with the shot, at 0. Cut off "
            "what is earlier with sel, or fill a late start with reindex."
        )
    return dt
