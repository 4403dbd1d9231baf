"""The command line, the download of data, the figures and the tutorials."""

import hashlib
import http.server
import json
import re
import runpy
import socket
import threading
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
import sympy as sp
from nbformat import v4
from support import data_file, misfit

import symfwi as fw
from symfwi import examples
from symfwi.cli import main
from symfwi.errors import DataError
from symfwi.examples import datasets, marmousi, seam

ROOT = Path(__file__).parents[2]
NAME = "marmousi2/marmousi_II_marine.vp"
# The tutorials that need no public data, and take under a minute each. run.py runs all of them.
QUICK = ["01", "02", pytest.param("03", marks=pytest.mark.long)]


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server on the loopback address, with what it serves and what it was asked for."""
    state = {"body": b"a model", "paths": []}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state["paths"].append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(state["body"])

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.delenv("SYMFWI_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SYMFWI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SYMFWI_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(datasets._SHA256, NAME, hashlib.sha256(state["body"]).hexdigest())
    yield state
    server.shutdown()
    server.server_close()


def test_data_is_downloaded_once_from_the_pinned_commit(mirror):
    assert datasets.fetch(NAME).read_bytes() == datasets.fetch(NAME).read_bytes() == b"a model"
    assert mirror["paths"] == [
        "/daniel-koehn/DENISE-Benchmark/931131e8dc53649320a5620befe751ad32d2f7bd/Marmousi-II/start/marmousi_II_marine.vp"
    ]


def test_a_wrong_download_is_not_kept(mirror, tmp_path):
    mirror["body"] = b"something else"
    with pytest.raises(DataError, match="hash is not the published one"):
        datasets.fetch(NAME)
    assert not list(tmp_path.rglob("*.vp"))


def test_offline_says_what_to_do(mirror, monkeypatch, tmp_path, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("SYMFWI_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert main(["example", "marmousi", "-o", str(tmp_path / "run")]) == 1
    assert re.search("could not be downloaded.*set SYMFWI_DATA", capsys.readouterr().err)


def test_a_data_folder_is_checked(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv("SYMFWI_DATA", str(tmp_path))
    with pytest.raises(DataError, match="does not exist"):
        datasets.fetch(NAME)
    (tmp_path / "marmousi2").mkdir()
    (tmp_path / NAME).write_bytes(b"cut sh")
    with pytest.raises(DataError, match="hash differs"):
        datasets.fetch(NAME)
    assert not mirror["paths"]


def test_a_file_is_fetched_by_its_published_name(mirror, monkeypatch):
    name = "marmousi/smiwiz_vp_true.bin"
    monkeypatch.setitem(datasets._SHA256, name, datasets._SHA256[NAME])
    assert datasets.fetch(name).name == "smiwiz_vp_true.bin"
    assert mirror["paths"][0].endswith("/run_decon_1par/vp_true")
    with pytest.raises(DataError, match="not one of the public files"):
        datasets.fetch("marmousi")


@pytest.mark.parametrize("name", ["crosshole", "demo", "radar"])
def test_generated_studies_need_no_data(mirror, name):
    study = getattr(examples, name).study()
    study.solver.check(study.true, study.survey)
    assert isinstance(study, examples.Study)
    assert all(study.errors(study.start).values())
    assert not mirror["paths"]


def test_published_studies_have_their_published_sizes():
    data_file("marmousi")
    jacquet, richardson = examples.multiscale.study(), seam.richardson_study()
    assert (len(jacquet.survey), len(jacquet.survey[0].positions["p"])) == (19, 181)
    assert jacquet.true["vp"].size == pytest.approx(47_000, rel=0.05)
    assert (len(richardson.survey), richardson.true.spacing) == (90, (100, 100))


def test_marmousi_starts_at_the_tasks_errors():
    data_file(NAME)
    study = marmousi.study()
    assert study.errors(study.start) == pytest.approx({"vp": 366, "vs": 211}, abs=0.5)
    assert (len(study.survey), study.true.shape, int(study.mask.argmax())) == (12, (250, 87), 11)


@pytest.mark.slow
def test_demo_writes_its_results_and_keeps_earlier_ones(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "output/demo").mkdir(parents=True)
    (tmp_path / "output/demo/mine.txt").write_text("keep")
    assert main(["example", "demo", "-o", "output/demo"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["example", "demo", "--iterations", "1"]) == 0
    true, start, result = (
        np.load(f"output/demo-2/{label}_vs.npy") for label in ("true", "start", "result")
    )
    assert misfit(result, true) < misfit(start, true)
    assert Path("output/demo-2/inversion.png").stat().st_size > 20_000
    assert len(Path("output/demo-2/history.csv").read_text().splitlines()) == 9


@pytest.mark.slow
@pytest.mark.long
def test_seam_with_the_defaults():
    data_file("seam")
    study = seam.study()
    result = study.invert(study.solver.simulate(study.true, study.survey), progress=False)
    assert study.errors(result.model)["vp"] < 0.65 * study.errors(study.start)["vp"]


@pytest.mark.slow
def test_the_refraction_line(tmp_path, capsys):
    data_file("field_refraction_refrapy")
    assert main(["example", "refraction", "-o", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    inverted, held_out = map(float, re.findall(r"shots is ([\d.]+) of the start's", said))
    assert inverted < 0.5
    assert held_out < 1
    picks = re.findall(r"([\d.]+) ms RMS at first, and by ([\d.]+) ms now", said)
    assert float(picks[0][1]) < float(picks[0][0])
    assert "First arrivals" in (tmp_path / "invert/report.html").read_text()


@pytest.mark.slow
@pytest.mark.long
def test_foothills(tmp_path):
    data_file("foothills")
    assert main(["example", "foothills", "-o", str(tmp_path)]) == 0
    assert {path.stem for path in tmp_path.glob("*.png")} == {"model", "snapshots", "gathers"}
    # At 5 km the first break comes at the speed of the rock, which is 3.6 to 6 km/s.
    trace = np.abs(np.load(tmp_path / "traces_vz.npy")[560])
    assert 5 / 6 + 0.1 < 0.002 * np.argmax(trace > 0.01 * trace.max()) < 5 / 3.6 + 0.3


@pytest.fixture(scope="module")
def shot():
    model = fw.Model({"vp": np.full((60, 40), 2000.0), "rho": 1500}, 8.0)
    source, line = (
        fw.Source("p", (100, 120), fw.ricker(14, 1e-3, 420)),
        [(400, z) for z in range(0, 313, 24)],
    )
    survey = fw.Survey([fw.Shot(source, fw.Receivers(["p", "vx"], line))], 1e-3, 420)
    return fw.Solver(fw.equations.acoustic_first_order()), model, survey


def test_snapshots_are_what_receivers_record(shot):
    solver, model, survey = shot
    (traces,), frames = (
        solver.simulate(model, survey),
        solver.snapshots(model, survey, [0.271, 0.25]),
    )
    for name in traces:
        assert misfit(frames[name][:, 50, ::3], traces[name][:, [271, 250]].T) < 1e-3


@pytest.mark.parametrize("build", [fw.equations.acoustic_first_order, fw.equations.acoustic])
def test_snapshots_in_the_printed_formula_give_the_gradient(shot, build):
    solver, (_, model, survey) = fw.Solver(build()), shot
    survey = fw.Survey(
        fw.Shot(survey[0].sources, fw.Receivers("p", survey[0].positions["p"])),
        survey.dt,
        survey.nt,
    )
    observed = solver.simulate(model.replace(vp=2050), survey)
    forward = solver.snapshots(model, survey, survey.times)["p"].astype(float)
    adjoint = solver.adjoint_snapshots(model, survey, observed, survey.times)["p"]
    system, rate = solver.system, np.gradient(forward, survey.dt, axis=0)
    values = {
        system.fields["p"].diff(fw.t, 2): np.gradient(rate, survey.dt, axis=0),
        system.fields["p"].diff(fw.t): rate,
        system.adjoint_fields["p"]: adjoint,
        **{symbol: model[name] for name, symbol in system.parameters.items()},
    }
    integrand = sp.lambdify(list(values), system.gradients()["vp"])(*values.values())
    exact = solver.gradient(model, survey, observed)[1]["vp"]
    assert (
        misfit((integrand.sum(axis=0) * survey.dt * 8**2)[18:46, 2:-2], exact[18:46, 2:-2]) < 0.02
    )


def test_figures_have_true_axes_and_units(shot, tmp_path):
    solver, model, survey = shot
    (traces,), times = solver.simulate(model, survey), [0.15, 0.2, 0.25]
    frames = solver.snapshots(model, survey, times)
    gradient = solver.gradient(model, survey, [{n: 0 * a for n, a in traces.items()}])[1]
    for figure, unit in (
        (fw.plot.model(model, "vp", survey=survey), "vp (m/s)"),
        (fw.plot.snapshots(model, frames, times), "p (Pa)"),
        (fw.plot.gradient(model, gradient, "vp"), "∂misfit/∂vp (per m/s)"),
    ):
        (image,) = figure.axes[0].images
        assert image.get_extent() == [-4, 476, 316, -4]
        assert image.colorbar.ax.get_ylabel() == unit
    panel = fw.plot.gather(traces, survey).axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("receiver z (m)", "time (s)")
    assert (
        fw.plot.energy(times, solver.energy(model, survey, times)).axes[0].get_xlabel()
        == "time (s)"
    )
    fw.plot.animate(model, frames, times).save(tmp_path / "waves.gif", writer="pillow")
    assert (tmp_path / "waves.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize("shape", [(30,), (10, 8, 6)])
def test_lines_and_volumes_can_be_drawn(shape):
    model = fw.Model({"vp": np.arange(np.prod(shape)).reshape(shape)}, 5.0)
    axes = fw.plot.model(model, y=10.0).axes[0]
    drawn = axes.lines[0].get_ydata() if len(shape) == 1 else axes.images[0].get_array().T
    np.testing.assert_array_equal(drawn, model["vp"] if len(shape) == 1 else model["vp"][:, 2])


@pytest.mark.parametrize("depth", [20, 32, 400])
def test_labels_stay_inside_a_figure(depth):
    model = fw.Model({"vp": np.ones((100, 1)) * np.linspace(1500, 3000, depth)}, 90.0)
    figure = fw.plot.comparison(dict.fromkeys("abcd", model))
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= figure.get_figwidth()


def test_a_young_wave_sets_its_snapshots_scale():
    model = fw.Model({"vp": np.ones((200, 200))}, 5.0)
    frame = np.exp(-np.sum((np.indices(model.shape) - 100.0) ** 2, axis=0) / 4)
    (image,) = fw.plot.snapshots(model, {"p": frame[None]}, [0.1]).axes[0].images
    assert image.get_clim()[1] > 0.5


@pytest.fixture(scope="module")
def runner():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tutorials/run.py")))


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_tutorials_run(runner, name):
    assert runner.main([name]) == 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorials_are_stored_with_figures_and_checks(runner, path):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]

    source = "\n".join(cell.source for cell in code)
    assert re.search(r"^ *assert ", source, re.MULTILINE)
    assert not re.search("^FULL = True", source, re.MULTILINE)
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    assert not runner.ABSOLUTE_PATH.findall(json.dumps(notebook).replace("\\n", " "))


def test_the_runner_flips_the_switch_and_stores_only_what_passes(runner, tmp_path, capsys):
    path, copies = tmp_path / "lesson.ipynb", tmp_path / "copies"
    cells = [
        "FULL = False",
        "import os, sys\nprint('noise', file=sys.stderr)\nopen('litter', 'w').close()\n"
        "print('10 %\\rWrote', os.path.abspath('litter'), 'at 3 m/s/m')",
        "assert not FULL, 'too large'",
    ]
    nbformat.write(v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells]), path)
    assert runner.main([str(path), "--save"]) == 0
    stored, cell = path.read_bytes(), nbformat.read(path, 4).cells[1]
    assert [output.text for output in cell.outputs] == ["Wrote litter at 3 m/s/m\n"]
    assert not cell.metadata

    assert runner.main([str(path), "--save", "--full", "--output", str(copies)]) == 1
    assert "too large" in capsys.readouterr().err
    assert path.read_bytes() == stored
    assert nbformat.read(copies / path.name, 4).cells[0].source == "FULL = True"
    assert sorted(tmp_path.iterdir()) == [copies, path]
