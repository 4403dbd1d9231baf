"""Shot records of layered sites by wavenumber integration, with every mode and body wave."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

import symfwi as fw
from symfwi.io import Records


@dataclass
class Site:
    """Layers over a half-space, which has no thickness."""

    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    rho: np.ndarray
    q: float = 30.0
    reference: float = 30.0

    def growth(self, frequencies):
        """The velocities over those at the reference frequency (Kjartansson, 1979)."""
        return (frequencies / self.reference) ** (np.arctan(1 / self.q) / np.pi)

    def phase_velocities(self, frequencies, mode=0, wave="rayleigh"):
        """By disba, and zero where the mode does not exist."""
        from disba import surf96

        layers = [np.r_[self.thickness, 1.0], self.vp, self.vs, self.rho]
        periods = (self.growth(frequencies) / frequencies)[::-1]
        kind = {"love": 1, "rayleigh": 2}[wave]
        speeds = surf96(periods, *(np.divide(a, 1e3) for a in layers), mode, 0, kind, 2e-4)
        return 1e3 * speeds[::-1] * self.growth(frequencies)

    def average_vs(self, depth):
        """The depth over a shear wave's vertical time to it."""
        tops = np.r_[0, np.cumsum(self.thickness)]
        return depth / np.sum(np.diff(np.minimum(np.r_[tops, np.inf], depth)) / self.vs)


def random_site(seed):
    """Three layers that stiffen with depth, and the keywords of a survey that suits them."""
    random = np.random.default_rng(seed)
    size = np.exp(random.uniform(np.log(1.5), np.log(8)))
    vs = random.uniform(100, 350) * np.cumprod([1, *random.uniform(1.2, 1.8, 2)])
    vp = np.sort(vs * random.uniform(1.7, 3, 3))
    rho = np.sort(random.uniform(1600, 2200, 3))
    thickness = size * np.array([1, random.uniform(1, 2.5)])
    site = Site(thickness, vp, vs, rho, random.uniform(15, 60), 0.4 * vs[0] / size)
    count = random.choice([24, 48, 72])
    length = size * random.uniform(12, 24)
    receivers = np.linspace(0, length, count)
    sources = [-length * random.uniform(0.03, 0.2), length * 1.1, length * 0.3 + 0.1]
    return site, {
        "sources": sources[: random.integers(1, 4)],
        "receivers": receivers,
        "peak": vs[0] / size * random.uniform(0.35, 0.6),
        "point": bool(random.integers(2)),
        "snr": random.choice([3, 5, 10]),
        "seed": seed,
    }


def shoot(site, sources, receivers, peak, point=True, snr=None, seed=0):
    """The records of vz from a vertical point force, or a line force, with a Ricker wavelet."""
    offsets = np.abs(np.subtract.outer(sources, receivers))
    dt = 1 / (12 * peak)
    nt = int((3 / peak + 1.8 * offsets.max() / site.vs.min()) / dt)
    # A complex frequency damps what would wrap around in time and in space.
    damping = 4 / (nt * dt)
    decay = np.exp(-damping * dt * np.arange(nt))
    omega = 2 * np.pi * np.fft.rfftfreq(nt, dt)[: nt // 3] - 1j * damping
    step = 2 * np.pi / (offsets.max() + 0.7 * site.vp.max() * nt * dt)
    k = np.arange(step / 2, 1.6 * omega.real.max() / site.vs.min(), step)
    fade = np.cos(np.pi / 2 * np.clip(4 * k / k[-1] - 3, 0, 1)) ** 2
    kernel = np.array([_compliance(site, w, k) for w in omega]) * fade * step
    spectrum = 1j * omega * np.fft.rfft(fw.ricker(peak, dt, nt) * decay)[: len(omega)]
    data = []
    for distances in offsets:
        waves = k * j0(np.outer(distances, k)) if point else np.cos(np.outer(distances, k))
        data.append({"vz": np.fft.irfft(waves @ kernel.T * spectrum, nt) / decay})
    if snr:
        data = fw.add_noise(data, snr, seed=seed)
    return as_records(data, dt, np.c_[sources, np.zeros(len(sources))], receivers)


def as_records(data, dt, sources, receivers):
    """Gathers of a fixed spread as Records. Receivers with only an x lie at z = 0."""
    positions = np.c_[receivers, np.zeros(len(receivers))] if np.ndim(receivers) == 1 else receivers
    return Records(
        [gather.copy for gather in data],
        dt=dt,
        nt=next(iter(data[0].values())).shape[1],
        names=[str(k) for k in range(len(data))],
        sources=np.asarray(sources, float),
        receivers=[dict.fromkeys(gather, positions) for gather in data],
    )


def _compliance(site, omega, k):
    """The surface's vertical displacement under a unit load of each wavenumber.

    The impedance, from displacement to traction, is carried up from the half-space.
    """
    loss = site.growth(1j * omega / (2 * np.pi))
    impedance = None
    for n in reversed(range(len(site.vs))):
        p, s = (np.sqrt(k**2 - (omega / (v[n] * loss)) ** 2) for v in (site.vp, site.vs))
        mu = site.rho[n] * (site.vs[n] * loss) ** 2
        g = k**2 + s**2
        # The columns are P and S waves that decay downwards, and the rows are along x and z.
        down = _matrices(k, s, p, k), -mu * _matrices(2 * k * p, g, g, 2 * k * s)
        up = _matrices(k, -s, -p, k), -mu * _matrices(-2 * k * p, g, g, -2 * k * s)
        if impedance is not None:
            echo = -_inverse(up[1] - impedance @ up[0]) @ (down[1] - impedance @ down[0])
            fading = np.exp(-np.c_[p, s] * site.thickness[n])
            echo = fading[:, :, None] * echo * fading[:, None, :]
            down = down[0] + up[0] @ echo, down[1] + up[1] @ echo
        impedance = down[1] @ _inverse(down[0])
    return -_inverse(impedance)[:, 1, 1]


def _matrices(a, b, c, d):
    return np.stack([a, b, c, d], axis=-1).reshape(-1, 2, 2)


def _inverse(matrices):
    a, b, c, d = matrices.reshape(-1, 4).T
    return _matrices(d, -b, -c, a) / (a * d - b * c)[:, None, None]
