"""A model keeps its values in little memory, and still gives each as a float64 array of its own."""

import hashlib
import tracemalloc

import numpy as np
import pytest

import symfwi as fw
from symfwi.data.digests import digest

SHAPE = (120, 50, 40)
PROFILE = np.linspace(2000, 3000, SHAPE[-1], dtype=np.float32)


@pytest.fixture(params=["float32", "broadcast", "mapped"])
def given(request, tmp_path):
    """Some values, and the bytes for each cell that a model may add to them."""
    broadcast = np.broadcast_to(PROFILE, SHAPE)
    if request.param == "mapped":
        np.save(tmp_path / "vp.npy", broadcast)
        return np.load(tmp_path / "vp.npy", mmap_mode="r"), 0.5
    return (broadcast.copy(), 4.5) if request.param == "float32" else (broadcast, 0.5)


def test_a_model_makes_no_float64_copy_until_one_is_asked_for(given):
    values, allowed = given
    build = fw.Model
    tracemalloc.start()
    model = build({"vp": values}, 10.0)
    assert "vp" in model
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < allowed * values.size

    assert digest(model) == digest(fw.Model({"vp": np.array(values, float)}, 10.0))
    model["vp"][3] = 1500.0
    assert model["vp"].dtype == np.float64
    assert model["vp"][2:4, 0, 0].tolist() == [2000.0, 1500.0]
    assert values[3, 0, 0] == 2000.0


def test_later_changes_of_the_given_values_do_not_reach_a_model(tmp_path):
    single = np.full((4, 3), 2000, np.float32)
    row = np.full(3, 2000.0)
    mapped = np.memmap(tmp_path / "c", float, "w+", shape=(4, 3))
    mapped[:] = 2000
    model = fw.Model({"a": single, "b": np.broadcast_to(row, (4, 3)), "c": mapped}, 10.0)
    single[:] = row[:] = mapped[:] = 0
    assert [model[name].min() for name in model] == [2000.0] * 3


def test_a_digest_in_pieces_is_that_of_the_whole_array():
    values = np.random.default_rng(0).random(SHAPE, np.float32)
    whole = repr(SHAPE).encode() + values.astype("<f8").tobytes() + b"\0"
    assert digest(values) == hashlib.sha256(whole).hexdigest()[:32]
