"""The job for hydrophones at sea: sound in water and rock, from the lowest frequencies upwards."""

from __future__ import annotations

from functools import partial

import numpy as np

from symfwi import io
from symfwi.data.units import with_unit
from symfwi.errors import OptionError, SurveyError
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.holdout import hold_out
from symfwi.jobs.planning.marine.shots import thinned
from symfwi.jobs.planning.marine.size import Size, clear_low
from symfwi.jobs.planning.marine.stages import set_stages
from symfwi.jobs.planning.marine.start import set_model, set_physics
from symfwi.jobs.planning.mending import mend
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.jobs.planning.wavelet_file import attach_wavelet
from symfwi.processing import resample
from symfwi.starting.quality.length import record_length
from symfwi.starting.quality.spectra import spectra
from symfwi.starting.sea.rock import Rock
from symfwi.starting.sea.sounding import Sounding, sound

_FLUIDS = ("acoustic", "acoustic_density", "acoustic_first_order", "viscoacoustic")
# Stations without a depth are put this far under water: a twentieth of a wavelength, times Hz.
_SHALLOW = 1500 / 20
# The records keep this fraction of their energy, since deep reflections have little of it.
_ENERGY = 0.995
# The closed forms are in doubt if they leave this fraction, or a rival leaves less than this times
# it.
_UNEXPLAINED = 0.3
_RIVAL = 1.2


@RECIPES.register("marine")
def plan(request: Request, records: io.Records, draft: Draft) -> Findings:
    """The nearest traces give the water and the wavelet, and the refractions the rock."""
    _check_request(request, records)
    records = thinned(records, draft)
    mended = mend(request, records, draft, shared_delay=False)
    spectrum = spectra(mended.records)
    records = _submerged(mended.records, spectrum.peak, draft)
    fitted = records.select(hold_out(records, draft))
    sounding = sound(fitted, spectrum.peak, spectrum.high, request.water_depth)
    band = (clear_low(spectrum), spectrum.high)
    rock = Rock(fitted, sounding, band)
    seconds = record_length(records, band, energy=_ENERGY)
    size = Size.affordable(records, len(fitted), rock, band, seconds)

    set_physics(request.system, rock, size, draft)
    set_model(rock, size, draft)
    _set_source(sounding, records.dt, draft)
    _set_processing(sounding, size, draft)
    set_stages(size, len(fitted), draft)
    picks = None if rock.site is None else rock.picks
    if picks is not None:
        draft.attach("picks.sgt", partial(picks.write, overwrite=True))
    doubts = [*mended.doubts, *_doubts(sounding, rock)]
    return Findings(records=records, picks=picks, doubts=doubts)


def _check_request(request: Request, records: io.Records) -> None:
    if request.system not in (None, *_FLUIDS):
        raise OptionError(
            f"At sea, init writes jobs for {', '.join(_FLUIDS)}. Leave out --system, and change "
            "the job's [system] afterwards."
        )
    if records.components != ["p"]:
        raise SurveyError(
            f"At sea, init takes hydrophones, but these records hold {records.components[0]}. Give "
            "--data the hydrophones' files, with --component p; or --water-depth 0 on land."
        )


def _submerged(records: io.Records, peak: float, draft: Draft) -> io.Records:
    """Nothing sounds at the surface itself, so z = 0 means that the headers lack the depth."""
    depth = rounded(_SHALLOW / peak)
    receivers = np.vstack([spread["p"] for spread in records.receivers])
    for name, stations in (("source", records.sources), ("receiver", receivers)):
        if not stations[:, 1].any():
            draft.set(f"data.{name}_depth", depth, "assumed, since the headers state none")
            draft.doubts.append(f"The {name}s have no depth, and were put {depth:g} m deep.")
            records = records.moved(**{f"{name}s": lambda at: np.add(at, [0, depth])})
        elif stations[:, 1].min() <= 0:
            raise SurveyError(
                f"Some {name}s lie at or above the sea's surface, which is z = 0. Give their "
                f"depths in a table, with --{name}s or --geometry."
            )
    return records


def _set_source(sounding: Sounding, dt: float, draft: Draft) -> None:
    wavelet = resample(np.pad(sounding.wavelet, (0, 16)), sounding.dt, dt)
    draft.set("source.field", "p", "an air gun changes the pressure")
    draft.set(
        "source.file",
        attach_wavelet(wavelet, dt, draft),
        f"the direct wave without its ghost; it peaks at {with_unit(sounding.pulse, 's')}",
    )
    draft.set(
        "inversion.wavelets",
        {"method": "estimate", "damping": 1e-3},
        "a short filter fits that wavelet to each shot, in each band",
    )


def _set_processing(sounding: Sounding, size: Size, draft: Draft) -> None:
    sea = sounding.sea
    if sea.point_sources:
        draft.set(
            "data.processing.spreading",
            {"wave": "reflected", "speed": round(sea.speed), "delay": rounded(sounding.pulse, 3)},
            "the direct wave fades as that of a point source, and a 2D model has line sources",
        )
    draft.set("data.processing.band", size.passed, "what stands above the noise and fits the grid")
    draft.set("data.processing.dt", size.dt, "enough samples for that band")
    draft.set("data.processing.duration", size.seconds, "holds nearly all of each trace's energy")


def _doubts(sounding: Sounding, rock: Rock) -> list[str]:
    doubts = []
    if sounding.unexplained > _UNEXPLAINED:
        doubts.append(
            f"The direct wave's closed form leaves {sounding.unexplained:.0%} of it unexplained, "
            "so the wavelet and the water are unsure. Check the stations' positions and depths."
        )
    questions = {"surface": "the sea's surface reflects", "point_sources": "the sources are points"}
    for name, question in questions.items():
        if sounding.rivals[name] < _RIVAL * sounding.unexplained:
            doubts.append(f"The direct wave hardly tells whether {question}.")
    if rock.site is None:
        doubts.append(
            "No refraction comes before the direct wave, so the starting model is a trend from the "
            "reflections' moveout, and the same all along the line."
        )
    return doubts
