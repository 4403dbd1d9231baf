"""The examples, and the download of their data."""

import hashlib
import http.server
import re
import socket
import threading
from pathlib import Path

import numpy as np
import pytest
from support import data_file, misfit

import symfwi as fw
from symfwi import examples
from symfwi.cli import main
from symfwi.errors import DataError
from symfwi.examples import datasets, marmousi, seam, volume
from symfwi.examples.traveltimes import first_arrivals

NAME = "marmousi2/marmousi_II_marine.vp"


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
        ""
        ""
        ""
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


def test_the_volume_has_its_stated_size():
    study = volume.study()
    study.solver.check(study.true, study.survey)
    assert (study.true.shape, len(study.survey)) == ((200, 200, 60), 64)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
def test_a_small_volume_loses_half_its_error(tmp_path, monkeypatch, capsys):
    small = volume.study(width=2000, spacing=50)
    monkeypatch.setattr(volume, "study", lambda: small)
    assert main(["example", "volume", "-o", str(tmp_path), "--iterations", "3"]) == 0
    said = capsys.readouterr().out
    first, last = map(float, re.search(r"(\d+) m/s at first, (\d+) m/s now", said).groups())
    assert last < first / 2
    assert re.search(r"took \d+ s, and at most [\d.]+ GB", said)
    assert (tmp_path / "slices.png").stat().st_size > 20_000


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
def test_a_ring_of_sensors_gives_the_initial_pressure(tmp_path):
    assert main(["example", "photoacoustic", "-o", str(tmp_path)]) == 0
    assert examples.photoacoustic.scan().error(np.load(tmp_path / "result_p.npy")) < 0.1
    assert (tmp_path / "pressure.png").exists()


@pytest.mark.slow
@pytest.mark.long
def test_seam_with_the_defaults():
    data_file("seam")
    study = seam.study()
    result = study.invert(study.solver.simulate(study.true, study.survey), progress=False)
    assert study.errors(result.model)["vp"] < 0.65 * study.errors(study.start)["vp"]


@pytest.mark.slow
@pytest.mark.long
def test_the_refraction_line(tmp_path, capsys):
    data_file("field_refraction_refrapy")
    assert main(["example", "refraction", "-o", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    inverted, held_out = map(float, re.findall(r"shots is ([\d.]+) of the starting model's", said))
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


def test_first_arrivals_in_a_gradient():
    """In v = v0 + g z, the time over an offset x is 2 / g * asinh(g x / 2 v0)."""
    model = fw.Model({"vp": np.tile(400 + 40.0 * np.arange(60), (130, 1))}, 1.0)
    offsets = np.array([7.5, 31.0, 110.3])
    receivers = np.c_[4.4 + offsets, np.zeros(3)]
    found = first_arrivals(model, "vp", np.tile([4.4, 0], (3, 1)), receivers)
    np.testing.assert_allclose(found, np.arcsinh(40 * offsets / 800) / 20, rtol=0.01)
