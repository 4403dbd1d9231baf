"""The job for hydrophones at sea, on waves of closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import hankel2

import symfwi as fw
from symfwi.errors import OptionError, SurveyError
from symfwi.jobs.planning.draft import Draft
from symfwi.jobs.planning.marine.shots import thinned
from symfwi.jobs.planning.marine.size import Size
from symfwi.jobs.planning.opening import open_survey
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.jobs.setup import Setup
from symfwi.starting.sea.rock import Rock
from symfwi.starting.sea.sounding import sound

PEAK, DT, NT = 15.0, 0.006, 400


@dataclass(frozen=True)
class Line:
    """A streamer over a level floor and uniform rock, which has one reflector 200 m down."""

    water: float = 1490.0
    depth: float = 300.0
    rock: float = 2100.0
    towed: float = 9.0
    surface: bool = True
    point_sources: bool = True
    delay: float = 0.2
    phase: float = 1.0
    reach: float = 700.0
    reflection: float = 0.3
    shots: tuple[float, ...] = (0.0, 150.0, 300.0, 450.0)

    def gather(self, offsets, seed):
        frequencies = np.fft.rfftfreq(2 * NT, DT)[1:]
        k = 2 * np.pi * frequencies / self.water

        def green(paths):
            kr = np.outer(paths, k)
            return np.exp(-1j * kr) / paths[:, None] if self.point_sources else hankel2(0, kr)

        def ghosted(cosines):
            return (2j * np.sin(np.outer(cosines, k) * self.towed)) ** 2 if self.surface else 1

        waves = green(offsets) - self.surface * green(np.hypot(offsets, 2 * self.towed))
        height = 2 * (self.depth - (not self.surface) * self.towed)
        paths = np.hypot(offsets, height)
        waves += self.reflection * green(paths) * ghosted(height / paths)
        # Snell's law gives the reflector's times, and the critical ray those of the head wave.
        p = np.linspace(0, 0.999 / self.rock, 500)
        legs = np.array([[height], [400]])
        vertical = np.sqrt(np.array([[self.water], [self.rock]]) ** -2.0 - p**2)
        x = p * np.sum(legs / vertical, axis=0)
        times = np.interp(offsets, x, p * x + np.sum(legs * vertical, axis=0))
        cosines = self.water * np.interp(offsets, x, vertical[0])
        waves += self.reflection / 2 * green(self.water * times) * ghosted(cosines)
        head = offsets / self.rock + height * vertical[0, -1]
        beyond = offsets[:, None] > height * p[-1] / vertical[0, -1]
        waves += self.reflection / 3 * beyond * green(self.water * head) * ghosted(cosines[-1:])
        wavelet = np.fft.rfft(fw.ricker(PEAK, DT, 2 * NT, delay=self.delay))[1:]
        spectra = np.pad(waves * wavelet * np.exp(1j * self.phase), ((0, 0), (1, 0)))
        traces = np.fft.irfft(spectra)[:, :NT]
        return traces + 0.03 * traces.std() * np.random.default_rng(seed).normal(size=traces.shape)

    def write(self, path, stated_depth=None):
        offsets = np.arange(50.0, self.reach, 25)
        z = self.towed if stated_depth is None else stated_depth
        shots = [
            fw.Shot(
                fw.Source("p", (x, z), np.zeros(NT)),
                fw.Receivers("p", [(x + offset, z) for offset in offsets]),
            )
            for x in self.shots
        ]
        data = [{"p": self.gather(offsets, seed)} for seed in range(len(shots))]
        fw.io.write_traces(path, fw.Survey(shots, DT, NT), data)
        return path

    def records(self, folder):
        return fw.read_records(self.write(folder / "line.sgy"), component="p")


def planned(path, **flags):
    request, draft = Request.of(path, **flags), Draft()
    records, kind = open_survey(request, draft)
    findings = RECIPES[kind](request, records, draft)
    return draft, [*draft.doubts, *findings.doubts]


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.builds(
        Line,
        water=st.floats(1450, 1540),
        depth=st.floats(120, 500),
        towed=st.floats(5, 15),
        surface=st.booleans(),
        point_sources=st.booleans(),
        delay=st.floats(0.12, 0.4),
        phase=st.floats(-3, 3),
        reflection=st.floats(0.15, 0.45),
    )
)
def test_the_nearest_traces_tell_the_sea(tmp_path_factory, line):
    found = sound(line.records(tmp_path_factory.mktemp("line"))[:2], PEAK, 2.7 * PEAK)
    assert (found.sea.surface, found.sea.point_sources) == (line.surface, line.point_sources)
    assert found.sea.speed == pytest.approx(line.water, rel=0.005)
    assert found.floor[:, 1] == pytest.approx(line.depth, abs=3)
    assert found.pulse == pytest.approx(line.delay, abs=0.2 / PEAK)


@pytest.mark.parametrize(("reach", "origin"), [(700, "moveout"), (2800, "tomography")])
def test_refractions_or_else_reflections_tell_the_rock(tmp_path, reach, origin):
    records = Line(reach=reach).records(tmp_path)
    rock = Rock(records, sound(records, PEAK, 2.7 * PEAK), (4, 2.7 * PEAK))
    assert origin in rock.origin
    column = fw.Model({"vp": 1.0}, 10.0, (700, 310), shape=(2, 1 + int(min(rock.reach, 190) / 10)))
    assert 1 / np.mean(1 / rock.speed(column)) == pytest.approx(2100, rel=0.05)


def test_the_written_job_models_the_water_waves(tmp_path):
    line = Line(point_sources=False, reflection=0.4)
    draft, _ = planned(line.write(tmp_path / "line.sgy"))
    assert draft.get("data.processing.spreading") is None
    draft.write(tmp_path / "job.toml")
    setup = Setup(tmp_path / "job.toml")
    bands = [stage.band for stage in setup.inversion.stages]
    corners = np.array([band.high for band in bands])
    assert corners[0] < PEAK
    assert (corners[1:] < 1.4 * corners[:-1]).all()
    assert 4 * bands[-1].low <= bands[-1].high
    assert bands[-1].low < PEAK < bands[-1].high
    x, z = setup.model.coordinates
    assert x[0] < 0 < 450 + line.reach - 25 < x[-1]
    assert z[-1] > line.depth + 200
    (modelled,) = setup.solver.simulate(setup.model, setup.recorded[:1])
    # With no filter fitted, the direct wave and the floor's echo agree in shape and in time.
    early = np.s_[:8, : round(0.7 / setup.records.dt)]
    pair = [traces["p"][early].ravel() for traces in (modelled, setup.records[0])]
    assert np.corrcoef(pair)[0, 1] > 0.97
    water = setup.model.coordinates[1] < line.depth - 2 * setup.model.spacing[1]
    density = setup.model["packing"] * 310 * setup.model["vp"] ** 0.25
    assert density[:, water] == pytest.approx(1025)


def test_point_sources_are_corrected_and_missing_depths_are_assumed(tmp_path):
    path = Line(towed=5).write(tmp_path / "line.sgy", stated_depth=0)
    draft, doubts = planned(path, component="p")
    assert draft.get("data.processing.spreading")["speed"] == pytest.approx(1490, rel=0.005)
    assert draft.get("solver.boundaries")["top"] == "free"
    assert 0 < draft.get("data.source_depth") < 10
    assert any("no depth" in doubt for doubt in doubts)


@pytest.mark.parametrize(("count", "step", "kept"), [(24, 25, 24), (60, 10, 20), (120, 25, 48)])
def test_dense_shots_are_thinned_evenly_and_keep_their_repeats(tmp_path, count, step, kept):
    places = step * np.arange(float(count))
    records, draft = Line(shots=(*places, 0.0)).records(tmp_path), Draft()
    chosen = thinned(records, draft)
    x = np.unique(chosen.sources[:, 0])
    assert (len(x), len(chosen)) == (kept, kept + 1)
    assert (x[0], x[-1]) == (0, places[-1])
    assert np.ptp(np.diff(x)) <= step
    assert draft.get("data.shots", records.names) == chosen.names


def test_more_shots_cost_bandwidth_and_then_iterations(tmp_path):
    records, band = Line().records(tmp_path), (5, 2.7 * PEAK)
    rock = Rock(records, sound(records, PEAK, band[1]), band)
    few, many, countless = (Size.affordable(records, n, rock, band, 2.0) for n in (3, 300, 10**5))
    assert few.top == pytest.approx(0.85 * band[1], rel=0.01)
    assert few.top > many.top > countless.top > band[0]
    assert few.iterations >= many.iterations > countless.iterations > 0
    for size in (few, many, countless):
        assert 1490 / size.top > 3 * size.grid.spacing[0]


@pytest.mark.slow
def test_without_an_echo_the_depth_is_asked_for(tmp_path):
    with pytest.raises(SurveyError, match="--water-depth"):
        planned(Line(reflection=0).write(tmp_path / "line.sgy"))


def test_flags_that_do_not_suit_the_sea_are_refused(tmp_path):
    path = Line().write(tmp_path / "line.sgy")
    with pytest.raises(OptionError, match="above the sources"):
        planned(path, water_depth=3)
    with pytest.raises(OptionError, match="--system"):
        planned(path, system="elastic", component="pressure")
