"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import problems
import pytest
import sympy as sp
from outcomes import OUTCOMES
from support import data_file

import symfwi as fw
from symfwi.cli import main
from symfwi.jobs.keys import schema
from symfwi.jobs.setup import Setup

ROOT = Path(__file__).parent.parent
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    ROOT / "tutorials" / "README.md",
]


def blocks(page, language="python"):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def a_survey():
    x, z = 25.0 * np.arange(40), 25.0 * np.arange(20)
    start = fw.Model(
        {"vp": 3000 + 0 * np.add.outer(x, z), "vs": np.full((40, 20), 1700), "rho": 2000}, 25.0
    )
    line = fw.Receivers("vz", start.drape(x[::4]))
    shots = [
        fw.Shot(fw.Source("vz", (at, 25), fw.ricker(5, 0.01, 80)), line) for at in x[3::3][:12]
    ]
    solver, survey = fw.Solver(fw.equations.elastic()), fw.Survey(shots, 0.01, 80)
    observed = solver.simulate(
        start.replace(vp=start["vp"] + 90 * problems.blob((40, 20), (20, 10), 5)), survey
    )
    return {
        "solver": solver,
        "start": start,
        "survey": survey,
        "observed": observed,
        "below_sea_floor": z > 100,
    }


def some_files():
    solver, true, _, survey = problems.sound()
    Path("shots").mkdir()
    for name in ("shots.sgy", "shots/all.sgy"):
        fw.write_traces(name, survey, solver.simulate(true, survey))
    np.full((500, 174), 2000, "<f4").tofile("vp.bin")
    np.full((1601, 401), 2, "<f4").tofile("marmousi.bin")
    np.full((601, 151), 1000, "<f4").tofile("vs.rsf@")
    Path("vs.rsf").write_text(
        'n1=151 d1=20 o1=0 n2=601 d2=20 o2=0 data_format="native_float" in="vs.rsf@"'
    )
    return {}


def field_files():
    Path("line").symlink_to(data_file("field_refraction_refrapy"))
    return {}


def hills():
    places = {"receiver_x": [100, 200], "source_x": 50, "wavelet": np.ones(9)}
    return {"values": {"vp": np.ones((20, 20))}, "elevation": np.linspace(0, 50, 20), **places}


SLOW = pytest.mark.slow
MARKS = dict.fromkeys(["inversion", "meshes", "from-devito", "to-devito"], SLOW)
MARKS["api"] = [SLOW, pytest.mark.long]
# What a page's text takes as given.
GIVEN = {
    "inversion": a_survey,
    "formats": some_files,
    "field-data": field_files,
    "starting-models": field_files,
    "surface-waves": field_files,
    "starting-model-from-data": field_files,
    "boundaries": hills,
}


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=MARKS.get(p.stem, ()), id=p.stem) for p in PAGES if blocks(p)],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"fw": fw, "sp": sp, "x": fw.x, "z": fw.z, **GIVEN.get(page.stem, dict)()}
    for block in blocks(page):
        exec(block, scope)
    assert page.stem in OUTCOMES, "Say in outcomes.py what this page's examples must give."
    OUTCOMES[page.stem](SimpleNamespace(**scope))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_slurm_recipe_has_only_known_keys():
    (text,) = blocks(ROOT / "docs" / "scaling-out.md", "toml")
    tables = tomllib.loads(text)
    assert schema.Solver(**tables["solver"]).workers == 6
    from dask_jobqueue.slurm import SLURMJob

    script = SLURMJob(
        "tcp://127.0.0.1:1", **schema.Cluster(**tables["cluster"]).options
    ).job_script()
    assert "--cpus-per-task=32" in script
    assert "--nthreads 5" in script


def test_every_page_is_listed_on_the_first_one():
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", (ROOT / "docs/index.md").read_text(), re.MULTILINE)
    assert {page.name for page in ROOT.glob("docs/*.md")} - set(listed) == {"index.md"}


def test_the_gallery_shows_every_physics():
    systems = set(fw.equations.__all__) - {"moment_tensor", "strain_rate"}
    assert systems <= set(re.findall(r"gallery/(\w+).png", (ROOT / "docs/gallery.md").read_text()))


def test_the_version_is_described_and_can_be_cited():
    assert f"\n## {fw.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert f"\nversion: {fw.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_job_for_users_of_denise_reads_its_model_files(tmp_path):
    for path in data_file("marmousi2").glob("marmousi_II_*"):
        (tmp_path / path.name).symlink_to(path)
    (tmp_path / "job.toml").write_text(*blocks(ROOT / "docs/from-denise.md", "toml"))
    setup = Setup(tmp_path / "job.toml")
    assert len(setup.planned) == 12
    # The cable lies on the first row of rock.
    floor = setup.truth.coordinates[1][np.argmax(setup.truth["vs"][250] > 0)]
    assert set(setup.planned[0].positions["vz"][:, 1]) == {floor}


def test_the_first_field_line_gets_its_files(tmp_path, monkeypatch, capsys):
    data_file("field_hammer_pyrefra")
    monkeypatch.chdir(tmp_path)
    fetching, looking, *_ = blocks(ROOT / "docs/first-field-line.md", "sh")
    for line in (fetching + looking).splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0
    assert "60 traces" in capsys.readouterr().out
    assert len(list(Path("line").glob("*.seg2"))) == 31 and Path("line/shots.geo").exists()
