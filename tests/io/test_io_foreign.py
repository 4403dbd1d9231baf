"""Files in formats that symfwi does not read, written by other libraries where there is one."""

import bz2
import gzip
import lzma
import tarfile
import warnings
import zipfile

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest

from symfwi import io
from symfwi.errors import FileError, FileWarning

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy

VALUES = np.arange(400, dtype="f4")


def seismogram(format, **options):
    return lambda path: obspy.Trace(VALUES).write(str(path), format, **options)


def picture(format):
    return lambda path: plt.imsave(path, VALUES.reshape(20, 20), format=format)


def content(raw):
    return lambda path: path.write_bytes(raw)


def zipped(*names):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for name in names:
                archive.writestr(name, "1 2 3")

    return write


def tar(path):
    with tarfile.open(path, "w") as archive:
        archive.addfile(tarfile.TarInfo("shot.sgy"))


WRITERS = [
    ("miniSEED", seismogram("MSEED")),
    ("miniSEED", seismogram("MSEED", byteorder="<")),
    ("SAC", seismogram("SAC")),
    ("SAC", seismogram("SAC", byteorder=">")),
    ("SEG-D", content(bytes.fromhex("0012 8058 000000000000 21 2290 142629") + bytes(80))),
    ("zip", zipped("shot.sgy")),
    ("Excel", zipped("[Content_Types].xml", "xl/workbook.xml")),
    ("gzip", content(gzip.compress(VALUES))),
    ("bzip2", content(bz2.compress(VALUES))),
    ("xz", content(lzma.compress(VALUES))),
    ("tar", tar),
    ("PDF", picture("pdf")),
    ("PNG", picture("png")),
    ("JPEG", picture("jpeg")),
    ("TIFF", picture("tiff")),
    ("HTML", content(b"\n<!DOCTYPE html>\n<html>")),
    ("Git LFS pointer", content(b"version https://git-lfs.github.com/spec/v1\nsize 12\n")),
]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name, write", WRITERS)
def test_a_foreign_file_is_called_by_its_name_whatever_its_suffix(tmp_path, name, write):
    write(path := tmp_path / "shot.sgy")
    assert io.identify(path) == name
    for read in (io.read_records, io.describe, io.read_grid, io.read_model):
        with pytest.raises(FileError, match=f"{name} format, which symfwi does not read. .+"):
            read(path)


def test_a_stated_format_reads_a_file_that_bears_a_mark_by_chance(tmp_path):
    (path := tmp_path / "vp.bin").write_bytes(b"II*\0" + VALUES[1:].tobytes())
    assert io.identify(path) == "TIFF"
    assert io.read_grid(path, format="raw", shape=(400,)).values[-1] == 399


def test_matlab_arrays_that_are_read_as_hdf5_are_transposed(tmp_path):
    path = tmp_path / "vp.mat"
    in_matlab = 1500 + VALUES.reshape(10, 40)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["vp"] = in_matlab.T
        file["vp"].attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(io.read_grid(path, order="xz").values, in_matlab)
    with pytest.warns(FileWarning, match=r"size \(10, 40\) transposed"):
        io.read_grid(path, format="hdf5")
    np.testing.assert_array_equal(io.read_grid(path, format="hdf5", order="zx").values, in_matlab)
