"""Damaged files, and large ones, under a cap on memory."""

import json
import struct
import subprocess
import sys
import warnings
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file
from support import data_file

from symfwi import io
from symfwi.errors import FileError, FileWarning, SymfwiError

FILES = [
    "segy_segyio/f3.sgy",
    "segy_segyio/rotated-small-rev2.sgy",
    "segy_segyio/stanzas-unknown-count.sgy",
    "segy_segyio/small-lsb.su",
    "seg2_obspy/20180307_031245000.0.seg2",
    "field_gpr/WARR_XLINE00.DT1",
    "field_gpr/FILE____032.DZT",
    "seam/seam100.hh",
]
CAP = """
import json, resource, sys, time
import h5py, psutil, scipy.io
from symfwi import io
cap = psutil.Process().memory_info().vms + 150 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
"""


def capped(code, *arguments):
    """What a script prints as JSON, when it may take 150 MiB more than its imports."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    command = [sys.executable, "-c", CAP + code, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def load(path):
    if io.identify(path) in io.TRACE_FORMATS:
        return io.read_traces(path).samples
    return io.read_grid(path).values


@pytest.mark.parametrize("name", FILES)
def test_truncated_files_are_refused(tmp_path, name):
    whole, path = data_file(name).read_bytes(), tmp_path / data_file(name).name
    for size in (0, 3, 100, 700, len(whole) // 2 + 1, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(FileError, match=r"cut short|empty|again|no rows|line \d|no known"):
            load(path)


@pytest.mark.parametrize("name", FILES)
@given(edits=st.dictionaries(st.integers(0, 699), st.integers(0, 255), min_size=1, max_size=30))
def test_damaged_headers_give_finite_values_or_a_message(tmp_path, name, edits):
    content = bytearray(data_file(name).read_bytes())
    for place, value in edits.items():
        content[place + (3200 if name.endswith(".sgy") else 0)] = value
    (path := tmp_path / data_file(name).name).write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FileWarning)
            values = load(path)
    except SymfwiError as error:
        assert path.name in str(error) or "spacing" in str(error)
    else:
        assert np.isfinite(values).all()


def test_absurd_sizes_are_refused_quickly_under_a_cap(tmp_path):
    def patched(name, source, offset, kind, value):
        content = bytearray(data_file(source).read_bytes())
        struct.pack_into(kind, content, offset, value)
        (tmp_path / name).write_bytes(content)

    patched("samples.sgy", FILES[1], 3268, ">I", 2**32 - 1)
    patched("traces.sgy", FILES[1], 3512, ">Q", 2**60)
    patched("start.sgy", FILES[1], 3520, ">Q", 2**64 - 1)
    patched("pages.sgy", FILES[0], 3504, ">h", 32767)
    patched("samples.su", FILES[3], 114, "<H", 65535)
    first = struct.unpack_from("<I", data_file(FILES[4]).read_bytes(), 32)[0]
    patched("samples.seg2", FILES[4], first + 8, "<I", 2**32 - 1)
    patched("traces.seg2", FILES[4], 6, "<H", 65535)
    patched("samples.dt1", FILES[5], 8, "<f", 1e30)
    patched("start.dzt", FILES[6], 4, "<H", 65535)
    (tmp_path / "a.rsf").write_bytes(
        b"n1=99999 n2=99999 n3=99999 in=stdin\n\x0c\x0c\x04" + bytes(8)
    )
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "vp.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("vp", (10**6, 10**6), "f4", compression="gzip")[0, 0] = 1
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 7)
        file.createVariable("vp", "d", ("x",))[:] = 1
    content = (tmp_path / "a.nc").read_bytes()
    (tmp_path / "a.nc").write_bytes(content.replace(b"\0\0\0\7", b"\x7f\0\0\0", 1))
    code = """
found = {}
for path in sys.argv[1:]:
    start = time.process_time()
    try:
        io.describe(path)
    except Exception as error:
        found[path] = type(error).__name__, time.process_time() - start
print(json.dumps(found))
"""
    paths = list(map(str, tmp_path.iterdir()))
    found = capped(code, *paths)
    assert {path: kind for path, (kind, _) in found.items()} == dict.fromkeys(paths, "FileError")
    assert max(seconds for _, seconds in found.values()) < 0.5


def test_a_survey_of_five_gigabytes_needs_memory_for_one_shot(tmp_path):
    shots, channels, nt = 200, 100, 62500
    with open(path := tmp_path / "large.su", "wb") as file:
        # Only the headers and each trace's first sample take room on the disk.
        for index in range(shots * channels):
            shot, channel = divmod(index, channels)
            file.seek(index * (240 + 4 * nt))
            file.write(
                struct.pack("<8x2i56xi4xi30x2H122xf", shot, channel, shot, channel, nt, 100, index)
            )
        file.truncate(shots * channels * (240 + 4 * nt))
    assert path.stat().st_size > 5e9
    code = """
records = io.read_records(sys.argv[1])
sums = [float(records[k]["p"].sum(dtype=float)) for k in (0, 77, 199)]
try:
    io.read_traces(sys.argv[1]).samples
except MemoryError as error:
    print(json.dumps([len(records), sums, str(error)]))
"""
    try:
        count, sums, message = capped(code, path)
    finally:
        path.unlink()
    assert (count, sums) == (shots, [sum(range(100 * k, 100 * k + 100)) for k in (0, 77, 199)])
    assert "GB of memory" in message


def test_importing_loads_no_heavy_library():
    code = "import sys, symfwi.io, symfwi.processing; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "symfwi.io" in loaded.split()
    assert not {"h5py", "segyio", "obspy", "scipy", "sympy", "devito"} & set(loaded.split())
