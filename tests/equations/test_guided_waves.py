"""Rayleigh and Love waves of a layered half-space, against the dispersion curves of disba."""

import disba
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import record

import symfwi as fw

# The wavelet also rings higher modes, which are not measured.
pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
# Soil, weathered rock and rock.
SITE = {"vp": [450.0, 900.0, 1800.0], "vs": [200.0, 450.0, 900.0], "rho": [1700.0, 1900.0, 2200.0]}
WAVES = {"rayleigh": (fw.equations.elastic, "vz"), "love": (fw.equations.sh, "vy")}


def reference_speed(wave, thicknesses, frequency):
    """The phase speed of the fundamental mode. disba takes km, km/s and g/cm³."""
    columns = [[*thicknesses, 1.0], SITE["vp"], SITE["vs"], SITE["rho"]]
    curve = disba.PhaseDispersion(*np.array(columns) / 1000, dc=1e-4)
    return 1000 * curve(np.array([1 / frequency]), wave=wave).velocity[0]


def ringing_frequency(wave, thicknesses, cells):
    """The lowest frequency of a periodic strip of 1 m cells, one wavelength wide."""
    build, field = WAVES[wave]
    layer = np.searchsorted(np.cumsum(thicknesses), np.arange(3 * cells))
    values = {name: np.tile(np.take(column, layer), (cells, 1)) for name, column in SITE.items()}
    dt, nt = 2e-3, 1500
    wavelet = fw.ricker(18, dt, nt)
    sources = [
        fw.Source(field, (x, 0), np.cos(2 * np.pi * x / cells) * wavelet) for x in range(cells)
    ]
    faces = {"top": "free", "left": "periodic", "right": "periodic"}
    options = {"boundaries": faces, "space": None}
    receivers = fw.Receivers(field, [(0, 0)])
    traces = record(build(), fw.Model(values, 1.0), sources, receivers, dt, nt, **options)
    ringing = traces[field][0] * np.blackman(nt)

    def amplitude(frequency):
        return abs(ringing @ np.exp(2j * np.pi * frequency * dt * np.arange(nt)))

    spectrum = np.abs(np.fft.rfft(ringing))
    first = np.argmax(spectrum > 0.1 * spectrum.max())
    bounds = np.array([first - 1, first + 4]) / (nt * dt)
    return minimize_scalar(lambda frequency: -amplitude(frequency), bounds=bounds).x


def speed_error(wave, thicknesses, cells):
    frequency = ringing_frequency(wave, thicknesses, cells)
    return abs(cells * frequency / reference_speed(wave, thicknesses, frequency) - 1)


@pytest.mark.parametrize("cells", [15, 24, 40])
@pytest.mark.parametrize("soil", [6.5, 9.5])
@pytest.mark.parametrize("wave", WAVES)
def test_phase_speeds_from_15_cells_per_wavelength_on(wave, soil, cells):
    assert speed_error(wave, [soil, 6.0], cells) < 0.005


@pytest.mark.parametrize("soil", [1.5, 2.5, 3.5, 4.5, 5.5])
@pytest.mark.parametrize("wave", WAVES)
def test_soil_of_a_few_cells_is_as_far_off_as_the_manual_says(wave, soil):
    assert speed_error(wave, [soil, 6.0], 15) < 0.02
