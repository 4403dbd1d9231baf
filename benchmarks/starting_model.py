"""T1 as field data would be, inverted from `starting_model` and from the published 1D start."""

import time
import warnings

import numpy as np
from measure import table

import symfwi as fw
from symfwi.examples import marmousi

# The data have nothing below this frequency, in Hz, and their full strength 1 Hz above it.
LOWEST = 3.0
BANDS = [(LOWEST, 4.5), (LOWEST, 6), (LOWEST, 8)]


def recorded(study):
    """The study's shots with noise, of a wavelet whose phase and delay nobody is told."""
    dt, nt = study.survey.dt, study.survey.nt
    low_cut = np.sin(np.pi / 2 * np.clip(np.fft.rfftfreq(4 * nt, dt) - LOWEST, 0, 1)) ** 2
    spectrum = np.fft.rfft(fw.ricker(5, dt, 4 * nt, delay=0.5)) * np.exp(0.7j)
    wavelet = np.fft.irfft(spectrum * low_cut)[:nt] * np.minimum(np.arange(nt) / 25, 1)
    sources = np.array([shot.sources[0].position for shot in study.survey])
    shots = [fw.Shot(fw.Source("p", at, wavelet), study.survey[0].receivers) for at in sources]
    data = fw.add_noise(study.solver.simulate(study.true, fw.Survey(shots, dt, nt)), 10)
    # The wavelet's start leaks a little into the low frequencies, and the noise is white.
    kept = np.fft.rfftfreq(nt, dt) >= LOWEST
    data = [{"p": np.fft.irfft(np.fft.rfft(gather["p"]) * kept, nt)} for gather in data]
    return fw.io.Records(
        [gather.copy for gather in data],
        dt=dt,
        nt=nt,
        names=[str(k) for k in range(len(data))],
        sources=sources,
        receivers=[shot.positions for shot in study.survey],
    )


def row(label, study, records, make_start):
    began = time.perf_counter()
    start = make_start()
    seconds = time.perf_counter() - began
    result = fw.invert(
        study.solver,
        start,
        records.survey("p", fw.ricker(5, records.dt, records.nt)),
        records,
        bands=BANDS,
        iterations=10,
        bounds=study.bounds,
        mask=study.mask,
        wavelets=fw.Wavelets("estimate", length=1.5),
        progress=False,
    )
    errors = [f"{study.errors(model)['vp']:.0f}" for model in (start, result.model)]
    return [label, f"{seconds:.0f}", *errors]


def report():
    study = marmousi.acoustic_study()
    starts = {
        "`starting_model`": lambda: fw.starting_model(
            records, study.solver.system, like=study.start
        ),
        "`start_1D`": lambda: study.start,
    }
    with warnings.catch_warnings(action="ignore", category=fw.errors.SymfwiWarning):
        records = recorded(study)
        header = ["Start", "Seconds to make it", "Its error, m/s", "Final error, m/s"]
        table(header, (row(label, study, records, make) for label, make in starts.items()))


if __name__ == "__main__":
    report()
