"""The commands that need no run: the help, `derive`, `info` and `plot`."""

import pytest
from job_files import fails, line_folder
from support import data_file

from symfwi.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return line_folder(tmp_path, monkeypatch)


def test_the_bare_command_lists_its_commands(capsys):
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert "run or continue a job's inversion" in " ".join(capsys.readouterr().out.split())


def test_derive(folder, capsys):
    def printed(*arguments):
        assert main(["derive", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    assert "vp: -2*p_adj*d_tt(p)/vp**3" in printed("acoustic")
    assert r"\frac{\partial \chi}{\partial vp}" in printed(
        f"{folder}/physics.py:system", "--format", "latex"
    )
    assert "Q:" in printed("viscoacoustic", "--ndim", 1, "--band", 5, 50)
    assert "int adjoint(" in printed(folder / "job.toml", "--format", "c")


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("field_refraction_refrapy/1.dat", [], "24 traces"),
        ("field_refraction_refrapy/field_example_02.sgt", [], "207 picks"),
        ("field_refraction_refrapy/field_example_02_topography.txt", [], "a table"),
        ("field_gpr/FILE____032.DZT", [], "1040 traces"),
        ("segy_segyio/small-lsb.su", [], "25 traces"),
        ("seam/seam100.hh", [], "(438, 121)"),
        ("marmousi2/marmousi_II_marine.vp", ["--shape", "500", "174"], "(500, 174)"),
    ],
)
def test_info_and_plot(name, flags, words, tmp_path, capsys):
    arguments, picture = [str(data_file(name)), *flags], tmp_path / "picture.png"
    assert main(["info", *arguments]) == 0
    assert words in capsys.readouterr().out
    assert main(["plot", *arguments, "-o", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in fails(capsys, "plot", *arguments, "-o", picture)
