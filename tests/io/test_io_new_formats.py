"""Formats that are registered from outside the package."""

import numpy as np
import pytest

from symfwi import io
from symfwi.errors import FileWarning, OptionError
from symfwi.io.binary import regular_samples
from symfwi.io.models.grid import StoredGrid
from symfwi.io.recognition.registry import (
    GRID_READERS,
    KEYWORDS,
    TRACE_READERS,
    grid_format,
    trace_format,
)
from symfwi.io.traces.base import TraceHeaders

SAMPLES = np.arange(12, dtype="<f4").reshape(3, 4)


def open_toy_traces(path, *, gain=None):
    """Four bytes of mark, then traces of four floats from receivers 10 m apart."""
    samples = regular_samples(path, 4, path.stat().st_size, 0, 4, "f4", "<")
    headers = TraceHeaders(dt=0.002, gains=gain or 1.0)
    headers.sources = np.zeros((samples.count, 3))
    headers.receivers = np.outer(np.arange(1, samples.count + 1), [10.0, 0, 0])
    headers.doubt("The file states no gain. Pass gain=.", unless="gain")
    return samples, headers


def open_toy_grid(path, *, cell=5.0):
    """A title, then a row in km/s for each depth."""
    values = np.loadtxt(path, skiprows=1)
    return StoredGrid(values, order="zx", spacing=(cell, 2 * cell), units="km/s")


def begins_with(mark):
    return lambda path, head: head.startswith(mark)


@pytest.fixture
def registries():
    """Forget what a test has registered."""
    before = [(registry, set(registry)) for registry in (TRACE_READERS, GRID_READERS)]
    yield
    for registry, names in before:
        for name in set(registry) - names:
            del registry._kinds[name]


def test_a_new_trace_format_gives_records(tmp_path, registries):
    path = tmp_path / "shot.bin"
    path.write_bytes(b"TOY1" + SAMPLES.tobytes())
    assert io.identify(path) == "raw"
    trace_format("toy", recognise=begins_with(b"TOY1"))(open_toy_traces)

    records = io.read_records(path, gain=2.0)
    assert (records.dt, records.nt) == (0.002, 4)
    assert records.receivers[0]["p"].tolist() == [[10, 0], [20, 0], [30, 0]]
    np.testing.assert_array_equal(records[0]["p"], 2 * SAMPLES)
    assert "traces (toy)" in io.describe(path, gain=2.0)
    with pytest.warns(FileWarning, match="states no gain"):
        io.read_traces(path)
    with pytest.raises(OptionError, match=r"byte_order= does not apply .* a toy file"):
        io.read_traces(path, byte_order="big")


def test_a_new_grid_format_gives_a_model(tmp_path, registries):
    path = tmp_path / "vp.txt"
    path.write_text("toy grid\n1.5 1.6 1.7\n2.5 2.6 2.7\n")
    assert io.identify(path) == "text"
    grid_format("toy", recognise=begins_with(b"toy grid"), rank=KEYWORDS)(open_toy_grid)

    model = io.read_model({"vp": path})
    assert tuple(model.spacing) == (10, 5)
    np.testing.assert_allclose(model["vp"], [[1500, 2500], [1600, 2600], [1700, 2700]], rtol=1e-6)
    assert io.read_grid(path, cell=1.0).spacing == (2, 1)
    with pytest.raises(OptionError, match="gain= does not apply"):
        io.read_grid(path, gain=2.0)


def test_a_new_format_may_be_one_that_was_refused(tmp_path, registries):
    path = tmp_path / "vp.grd"
    path.write_text("DSAA\n1.5 1.6\n2.5 2.6\n")
    assert io.identify(path) == "Surfer grid"
    grid_format("surfer", recognise=begins_with(b"DSAA"))(open_toy_grid)
    assert io.read_grid(path).format == "surfer"


def test_the_public_list_has_every_trace_format():
    assert sorted(io.TRACE_FORMATS) == list(TRACE_READERS)
