"""Text files as people save them."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import data_file

from symfwi import io
from symfwi.errors import FileError, FileWarning

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
LINE = "field_refraction_refrapy/field_example_02"


def saved(folder, text, encoding="utf-8", name="table.txt"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding):
    text = 'name = "Süd μ"\n\nsteps = 3\n'
    for end in ("\n", "\r\n", "\r"):
        assert io.read_text(saved(tmp_path, text.replace("\n", end), encoding)) == text


def test_a_code_page_is_not_guessed(tmp_path):
    path = saved(tmp_path, "a = 1\nb = 'Süd'\n", "cp1252")
    with pytest.raises(FileError, match=r"line 2: the byte 0xFC.*UTF-8"):
        io.read_text(path)
    assert "Süd" in io.read_text(path, encoding="cp1252")
    with pytest.raises(FileError, match="does not exist"):
        io.read_text(tmp_path / "missing")


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 2), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    title=st.sampled_from(["", "Line 7 of Süd\n\n", "# surveyed in 2022\n", "Survey\n"]),
    header=st.sampled_from([None, ("x", "elevation"), ("X (m)", '"ELEVATION"')]),
    end=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from([*ENCODINGS, "cp1252"]),
)
def test_tables_are_the_same_however_they_were_saved(
    tmp_path, rows, marks, title, header, end, encoding
):
    delimiter, decimal = marks
    rows = [(0.5, 1.25), *rows]
    lines = [delimiter.join(repr(v).replace(".", decimal) for v in row) for row in rows]
    text = title + end.join([delimiter.join(header), *lines] if header else lines)
    table = io.read_table(saved(tmp_path, text, encoding), columns=["x", "elevation"])
    assert list(zip(table["x"], table["Elevation"])) == rows


@pytest.mark.parametrize(
    "text",
    [
        "station,x,z\nA1,1000.5,2\nB2,3,4",
        'x,z\n"1000,5",2\n3,4',
        "x;z\n1.000,5;2\n3;4\n;\n",
        'x,z,\n"1,000.5",2,\n3,4,\n,,',
        "sep=;\nx;z\n1 000,5;2\n3;4",
        "#x z\n1.0005D3 2 # first\n3 4",
        "x (km),z [m],remark\n1.0005,2\n0.003,4,loose\n",
        "x, z\n1000.5, 2\n3, 4",
        "1000.5, 2\n3.0, 4",
        "x,z\nkm,m\n1.0005,2\n0.003,4",
        "```\nx|z\n---|---\n1000.5|2\n3|4\n```",
        "The 2 best rows\n1000.5 2\n3 4",
    ],
)
def test_spellings_of_one_table(tmp_path, text):
    np.testing.assert_allclose(io.read_table(saved(tmp_path, text)).array, [[1000.5, 2], [3, 4]])


@pytest.mark.parametrize(
    "text, message",
    [
        ("x;z\n1;2\n1,234;5", r"line 3: '1,234' may mean 1234 or 1\.234.*decimal="),
        ("x;z\n1.234;5", r"line 2: '1\.234' may mean"),
        ("x;z\n1,5;2\n3,5;4.5", "line 3: '4.5' does not use the decimal mark ','"),
        ("1.O 2\n3 4\n5 6", "line 1: '1.O' is not a number"),
        ("x,z\nabc,2\n3,4\n5,6", "line 2: 'abc' is not a number"),
        ("x,z\n1,2\n,4\n5,6", "line 3: a cell is empty"),
        ("x,z\n1,2\n3,nan", "line 3: 'nan'"),
        ("x,z\n1,2\n3,1e999", "line 3: '1e999' is too large"),
        ("x,z\n1,2\n3\n5,6", "line 3: '3' has 1 cells"),
        ("x,z\n1,2\n3,4\nTotal,6", "line 4: 'Total'"),
        ("x,y,z\n1,5,2,5\n3,5,4,5", "3 names.*4 cells"),
        ("#DIV/0!,2\n3,4\n5,6", "line 1: '#DIV/0!'"),
        ("x,x\n1,2", "two columns"),
        ("x,z\n", "no rows"),
    ],
)
def test_doubtful_tables_name_the_line_and_the_value(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        io.read_table(saved(tmp_path, text))


def test_a_title_that_could_be_data_is_pointed_out(tmp_path):
    with pytest.warns(FileWarning, match="line 1: 'Line 7' was taken for a title"):
        assert io.read_table(saved(tmp_path, "Line 7\n1 2\n3 4")).names == ("1", "2")


def test_options_settle_doubts(tmp_path):
    path = saved(tmp_path, "x;z\n1,234;5")
    assert [io.read_table(path, decimal=mark)["x"][0] for mark in ".,"] == [1234, 1.234]
    with pytest.raises(FileError, match="no column of numbers 'y'"):
        io.read_table(path, columns=["y"])
    with pytest.raises(FileError, match="one number or two"):
        io.read_grid(path := saved(tmp_path, "1500,5\n1600,25\n"))
    assert io.read_grid(path, decimal=",").values.tolist() == [1500.5, 1600.25]
    assert io.read_grid(path, delimiter=",").shape == (2, 2)


@pytest.mark.parametrize("name", ["_topography.txt", "_coordinates.txt"])
def test_the_refraction_tables_agree_with_numpy(name):
    path = data_file(LINE + name)
    np.testing.assert_array_equal(io.read_table(path).array, np.loadtxt(path))


def test_picks(tmp_path):
    picks = io.read_picks(path := data_file(LINE + ".sgt"))
    points, rows = np.loadtxt(path, skiprows=2, max_rows=57), np.loadtxt(path, skiprows=61)
    np.testing.assert_array_equal(picks.points, points * [1, -1])
    np.testing.assert_array_equal(picks.receivers, picks.points[rows[:, 1].astype(int) - 1])
    np.testing.assert_array_equal(picks.times, rows[:, 2])
    text = path.read_text()
    other = saved(tmp_path, text.replace(".", ",").replace("\n", "\r\n").upper(), "utf-16")
    assert io.identify(other) == "sgt" and "207 picks from 9 shots" in io.describe(other)
    np.testing.assert_array_equal(io.read_picks(other).times, picks.times)
    with pytest.raises(FileError, match="announces 207 rows, but 206"):
        io.read_picks(saved(tmp_path, text.strip().rpartition("\n")[0]))
    with pytest.raises(FileError, match="names point 58"):
        io.read_picks(saved(tmp_path, text.replace("\n1 2 ", "\n1 58 ")))
    text = "2\n# x y z\n0 0 5\n9 0 6\n2\n# g s t valid\n2 1 0.1 1\n1 2 0.2 0\n0\n"
    picks = io.read_picks(saved(tmp_path, text))
    assert (picks.sources.tolist(), picks.times.tolist()) == ([[0, -5]], [0.1])


def test_the_radar_header_saved_otherwise_or_missing(tmp_path):
    path = shutil.copy(data_file("field_gpr/WARR_XLINE00.DT1"), tmp_path / "A.DT1")
    assert "A.HD is missing" in io.describe(path)
    text = data_file("field_gpr/WARR_XLINE00.HD").read_text()
    saved(tmp_path, text.lower().replace(".", ","), "utf-16", "a.hd")
    assert io.read_traces(path).delay == pytest.approx(-34.07 * 0.4e-9, rel=1e-12, abs=0)
    saved(tmp_path, text.replace("= 164", "= 165"), name="a.hd")
    with pytest.raises(FileError, match="NUMBER OF TRACES = 165"):
        io.read_traces(path)
