"""The job for an ultrasonic array in contact with a uniform specimen: an image, by migration."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from symfwi import io
from symfwi.data.units import with_unit
from symfwi.errors import OptionError
from symfwi.io.traces.matlab import stated_speed
from symfwi.jobs.planning.draft import Draft, rounded
from symfwi.jobs.planning.findings import Findings
from symfwi.jobs.planning.intake.files import record_files
from symfwi.jobs.planning.recipes.protocol import RECIPES
from symfwi.jobs.planning.request import Request
from symfwi.jobs.planning.wavelet_file import attach_wavelet
from symfwi.starting.specimen.capture import Capture
from symfwi.starting.specimen.echoes import SURFACE_WAVE, Specimen, examine

# The band holds what has this fraction of the pulse's highest amplitude.
_FAINT = 0.15
# Cells in the shortest wavelength. An image has half that wavelength, which they must sample.
_CELLS = 4.5
# The image reaches this many times the wall's depth, and this fraction of that beyond the array.
_BELOW, _BESIDE = 1.15, 0.1
# Cells times steps times shots: some minutes on a core. Beyond it, fewer elements send.
_WORK = 3e10
_FEWEST_SHOTS = 8
# A stated speed that is off by this fraction moves the wall by more than it is sharp.
_CONTRADICTION = 0.005


@RECIPES.register("ultrasound")
def plan(request: Request, records: io.Records, draft: Draft) -> Findings:
    """The back wall and the lateral wave give the speed, time zero and the pulse."""
    if request.system not in (None, "acoustic"):
        raise OptionError("An array's capture is migrated as sound. Leave out --system.")
    if request.speed is not None and not 100 < request.speed < 2e4:
        raise OptionError(f"--speed {request.speed:g} must be the speed of sound, in m/s.")
    first = io.read_traces(record_files(request.data, Draft())[0], dt=request.dt)
    nominal = stated_speed(first.path) if first.format == "matlab" else None
    capture = Capture(records)
    specimen = examine(capture, request.speed, nominal, request.time_zero)

    draft.set("system.name", "acoustic", "the elements send and hear mostly pressure waves")
    draft.set("solver.order", 8, "few cells in a wavelength, over many wavelengths")
    draft.set("solver.boundaries", {"all": {"width": 12}}, "only the first echoes make the image")
    shift = _set_source(specimen, first.delay, draft)
    band = _band(specimen)
    seconds = _set_model(specimen, records, band[1], draft)
    _set_processing(specimen, capture, band, shift, seconds, draft)
    draft.set("migration.scattered", True, "the mute leaves nothing but echoes")
    draft.set("migration.only", True, "symfwi invert gives this image too")
    return Findings(records=records, doubts=_doubts(specimen, nominal))


def _set_source(specimen: Specimen, first_sample: float, draft: Draft) -> float:
    """Attach the pulse. The records are delayed if it would begin before them: by this much."""
    lags, (delay, origin) = specimen.lags, specimen.delay
    dt = lags[1] - lags[0]
    before = max(math.ceil((delay + lags[0]) / dt), 0)
    shift = before * dt - lags[0] - delay
    draft.set(
        "data.delay",
        rounded(first_sample + shift, 5),
        f"puts the pulse, which peaks at {with_unit(delay, 's')} by {origin}, on the wavelet's",
    )
    # A line source's echo lags by 45 degrees. At 90 more, a wall is a peak and not a step.
    wavelet = (specimen.pulse * np.exp(0.75j * np.pi)).real
    wavelet = np.pad(wavelet / np.abs(wavelet).max(), (before, len(lags)))
    draft.set("source.field", "p", "each element is a small source of pressure")
    reason = "a pulse of the echoes' period"
    if specimen.thickness:
        reason = "the back wall's echo, turned so that a wall's image peaks at the wall"
    draft.set("source.file", attach_wavelet(wavelet, dt, draft), reason)
    return float(shift)


def _band(specimen: Specimen) -> tuple[float, float]:
    length = 16 * len(specimen.lags)
    amplitudes = np.abs(np.fft.rfft(specimen.pulse.real, length))
    frequencies = np.fft.rfftfreq(length, specimen.lags[1] - specimen.lags[0])
    strong = frequencies[amplitudes > _FAINT * amplitudes.max()]
    return rounded(strong[0]), rounded(strong[-1])


def _set_model(specimen: Specimen, records: io.Records, top: float, draft: Draft) -> float:
    """A uniform grid. The result is the time that an echo from its foot takes, in seconds."""
    speed, origin = specimen.speed
    elements = _elements(records)
    heard = speed * (records.dt * records.nt - specimen.delay.value) / 2
    depth = min(_BELOW * specimen.thickness, heard) if specimen.thickness else heard
    spacing = rounded(speed / (_CELLS * top))
    if specimen.thickness:
        # With a row at the wall, the image's crest there is not lost between two rows.
        spacing = rounded(specimen.thickness / math.ceil(specimen.thickness / spacing), 5)
    left = math.floor((elements[:, 0].min() - _BESIDE * depth) / spacing)
    right = math.ceil((elements[:, 0].max() + _BESIDE * depth) / spacing)
    shape = [right - left + 1, math.ceil(depth / spacing) + 1]
    reason = "as deep as the record hears"
    if specimen.thickness:
        reason = f"to below the back wall, which is {with_unit(specimen.thickness, 'm')} deep"
    draft.set("model.values", {"vp": round(speed)}, origin)
    draft.set("model.spacing", spacing, f"{_CELLS} cells in a wavelength at {with_unit(top, 'Hz')}")
    draft.set("model.origin", [left * spacing, elements[:, 1].min()], "a little beside the array")
    draft.set("model.shape", shape, reason)
    inner = {"x": spacing * np.array([left + 0.5, right - 0.5]), "depth": [0, depth - spacing]}
    draft.set("inversion.mask", inner, "an edge cell would gather its absorbing layer's image")
    seconds = math.hypot(2 * depth, np.ptp(elements[:, 0])) / speed
    work = math.prod(shape) * 2 * seconds * speed / spacing * len(records)
    stride = min(math.ceil(work / _WORK), len(records) // _FEWEST_SHOTS)
    if stride > 1:
        draft.set("data.shots", records.names[::stride], f"one in {stride}, to end within minutes")
    return seconds


def _set_processing(
    specimen: Specimen,
    capture: Capture,
    band: tuple[float, float],
    shift: float,
    seconds: float,
    draft: Draft,
) -> None:
    duration = min(specimen.delay.value + seconds, capture.times[-1]) + shift
    taper = rounded(2 * capture.period)
    mute = {
        "speed": rounded(SURFACE_WAVE * specimen.speed.value),
        "delay": rounded(specimen.quiet + shift - taper),
        "taper": taper,
    }
    draft.set("data.processing.band", list(band), "that of the pulse")
    draft.set(
        "data.processing.duration", rounded(0.99 * duration, 3), "no echo from the grid is later"
    )
    draft.set("data.processing.mutes", [mute], "the ring-down and the surface waves")
    near = rounded(capture.offsets.min() / 2)
    draft.set("data.processing.offset", [near, np.inf], "an element hears its own ringing")


def _elements(records: io.Records) -> NDArray:
    return np.vstack([records.sources, *(at for shot in records.receivers for at in shot.values())])


def _doubts(specimen: Specimen, nominal: float | None) -> list[str]:
    doubts = []
    speed, origin = specimen.speed
    if nominal and abs(speed / nominal - 1) > _CONTRADICTION:
        doubts.append(
            f"The file states {nominal:.0f} m/s, but the job has {speed:.0f} m/s, {origin}. Depths "
            "scale with the speed, and --speed sets it."
        )
    if specimen.thickness is None:
        doubts.append("No level back wall shows, so the image reaches as deep as the record hears.")
    if "assumed" in specimen.delay.origin:
        doubts.append(
            "Neither a second echo nor a lateral wave tells when the pulse left, so all depths may "
            "be off alike. If it did not set in at t = 0, give --time-zero."
        )
    return doubts
