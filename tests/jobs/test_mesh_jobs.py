"""Jobs whose model lies on a mesh."""

import re
from unittest.mock import Mock

import meshio
import numpy as np
import pytest
from job_files import Markup, fails
from meshes import GMSH_4, line
from support import misfit

import symfwi as fw
from symfwi.cli import main
from symfwi.jobs.keys.inversion import Mask
from symfwi.jobs.models import build_mask
from symfwi.jobs.setup import Setup

LINE = """
[system]
name = "acoustic_first_order"
ndim = 1
[solver]
space = { name = "dg", degree = 2 }
[model]
mesh = "true.vtu"
values = { vp = 2000 }
[true_model]
file = "true.vtu"
[source]
field = "p"
frequency = 10
[survey]
dt = 0.004
nt = 150
components = "p"
sources = [[45], [655]]
receivers = [[95], [305], [605]]
[data]
files = "results/simulate/p.sgy"
[inversion]
parameters = ["vp"]
iterations = 3
bounds = { vp = [1990, "upper.vtu"] }
mask = { x = [150, 550] }
"""
VALLEY = """
[system]
name = "acoustic_first_order"
[solver]
space = "dg"
[source]
field = "p"
[model]
mesh = "valley.msh"
values.rho = 2000
"""


def test_from_a_mesh_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mesh = line(np.linspace(0, 700, 41) + 4 * np.sin(np.arange(41)))
    x = mesh.centres[:, 0]
    true = 2000 + 100 * np.exp(-(((x - 350) / 90) ** 2))
    fw.write_mesh("true.vtu", fw.MeshModel({"vp": true, "rho": 1000}, mesh))
    fw.write_mesh("upper.vtu", fw.MeshModel({"upper": 2040 + x / 100}, mesh))
    (tmp_path / "job.toml").write_text(LINE)
    for command in ("simulate", "check", "gradient", "migrate"):
        assert main([command, "job.toml"]) == 0
    with monkeypatch.context() as patch:
        # The run stops after its first iteration.
        progress = Mock(side_effect=[None, KeyboardInterrupt])
        patch.setattr("symfwi.jobs.commands.invert._write_progress", progress)
        assert main(["invert", "job.toml"]) == 130
    assert "40 elements of" in capsys.readouterr().out
    assert main(["invert", "job.toml"]) == 0
    assert "iteration 2/3" in capsys.readouterr().err.splitlines()[0]

    def stored(path, name):
        return meshio.read(f"results/{path}").cell_data[name][0]

    vp = stored("invert/model.vtu", "vp")
    assert vp.tolist() == fw.load_result("results/invert").model["vp"].tolist()
    assert set(vp[(x < 150) | (x > 550)]) == {2000}
    assert (vp - 2040 - x / 100).max() == pytest.approx(0, abs=1e-6)
    assert misfit(vp - 2000, true - 2000) < 0.8
    assert stored("gradient/gradient.vtu", "gradient_vp") @ (true - 2000) < 0
    assert stored("migrate/image.vtu", "change_vp") @ (true - 2000) > 0
    rms = np.sqrt(np.average((true - 2000) ** 2, weights=mesh.volumes))
    assert f"{rms:.4g}" in Markup(tmp_path / "results/invert/report.html").text

    onward = LINE.replace("values = { vp = 2000 }", 'file = "results/invert/model.vtu"')
    (tmp_path / "onward.toml").write_text(onward)
    assert Setup(tmp_path / "onward.toml").model["vp"].tolist() == vp.tolist()
    assert "would remove" in fails(capsys, "invert", "onward.toml", "--overwrite")
    for path in ("results/invert", "results/invert/model.vtu"):
        assert main(["info", path]) == main(["plot", path]) == 0


def valley(folder, keys, text=GMSH_4):
    (folder / "valley.msh").write_text(text)
    (folder / "job.toml").write_text(VALLEY + keys)
    return folder / "job.toml"


def test_values_by_region_trend_and_cell_data(tmp_path, capsys):
    keys = """values.vp.regions = { soil = 900, rock = 3000 }
    [true_model]
    values.vp = { top = 1000, gradient = 3 }"""
    setup = Setup(valley(tmp_path, keys))
    assert setup.model["vp"].tolist() == [900, 900, 3000, 3000]
    assert setup.truth["vp"] == pytest.approx([1100, 1200, 1400, 1500])
    assert build_mask(Mask(depth=[50, 150]), setup.model).tolist() == [False, True, True, False]

    fw.write_mesh(tmp_path / "truth.vtu", setup.truth)
    again = Setup(valley(tmp_path, 'file = "truth.vtu"')).model
    assert again["vp"].tolist() == setup.truth["vp"].tolist()
    assert list(again.mesh.boundaries) == ["surface"]

    rows = "".join(f"{number} {100 * number}\n" for number in range(1, 6))
    data = f'$ElementData\n1\n"speed"\n1\n0.0\n3\n0\n1\n5\n{rows}$EndElementData\n'
    job = valley(tmp_path, 'values.vp.dataset = "speed"', GMSH_4 + data)
    assert Setup(job).model["vp"].tolist() == [200, 300, 400, 500]

    path = str(valley(tmp_path, "").with_name("valley.msh"))
    assert main(["info", path]) == main(["plot", path, "-o", str(tmp_path / "mesh.png")]) == 0
    assert "region rock: 2 elements" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("values.vp.regions = { soil = 900, rok = 3000 }", "mean 'rock'"),
        ("values.vp.regions = { soil = 900 }", "no value in 2 elements"),
        ("values.vp.regions = { soil = 0.9, rock = 3 }", "km/s"),
        ("values.vp.dataset = 'speed'", "no cell data 'speed'"),
        ("values.vp = 'vp.npy'", "must be a .vtu or .msh"),
        ("values.vp = 'other.vtu'", "2 elements of .* are not the model's 4"),
        ("values.vp = 900\nspacing = 10", "spacing describes a grid"),
    ],
)
def test_a_mistake_on_a_mesh_gets_one_line(tmp_path, capsys, keys, words):
    fw.write_mesh(tmp_path / "other.vtu", fw.MeshModel({"vp": 900}, line([0, 1, 2])))
    assert re.search(rf"\[model\] .*{words}", fails(capsys, "check", valley(tmp_path, keys)))
