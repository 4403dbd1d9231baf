"""Lamb's problem: a line force on a uniform half-space, whose surface may slope."""

import numpy as np
from support import misfit, record, ricker_integral

import symfwi as fw

ROCK = {"vp": 3200, "vs": 1847.5, "rho": 2200}
PEAK, DELAY = 14.5, 0.08


def exact_motion(offset, depth, dt, nt, rock=ROCK, relaxed=lambda omega: 1.0):
    """The displacement along the surface and into the ground, under a Ricker force into it.

    With p and s the vertical decay rates of the two potentials, g = 2 k² - (ω / vs)² and Rayleigh's
    function R = g² - 4 k² p s, a unit force gives (Lamb, 1904)

        u = i k (2 p s exp(-s z) - g exp(-p z)) / (μ R)
        w =   p (g exp(-p z) - 2 k² exp(-s z)) / (μ R)

    These are summed over evenly spaced k at complex frequencies (Bouchon and Aki, 1977).
    `relaxed` gives the factor on both moduli at such a frequency, in a rock that attenuates.
    """
    length = 2 * nt
    times = dt * np.arange(length)
    damping = 8 / times[-1]
    wavelet = fw.ricker(PEAK, dt, length, delay=DELAY) * np.exp(-damping * times)
    frequencies = np.fft.rfftfreq(length, dt)
    used = frequencies < 4.5 * PEAK
    omega = 2 * np.pi * frequencies[used, None] - 1j * damping

    period = 2 * (abs(offset) + rock["vp"] * nt * dt)
    highest = 12 * 2 * np.pi * 4.5 * PEAK / rock["vs"]
    k = np.arange(0, highest, 2 * np.pi / period)
    weights = 2 / period * np.exp(-((2 * k / highest) ** 8)) * np.where(k == 0, 0.5, 1)
    vp, vs = (rock[speed] * np.sqrt(relaxed(omega)) for speed in ("vp", "vs"))
    p, s = (np.sqrt(k**2 - (omega / speed) ** 2) for speed in (vp, vs))
    g = 2 * k**2 - (omega / vs) ** 2
    rayleigh = rock["rho"] * vs**2 * (g**2 - 4 * k**2 * p * s)
    along = k * (2 * p * s * np.exp(-s * depth) - g * np.exp(-p * depth)) * -np.sin(k * offset)
    inward = p * (g * np.exp(-p * depth) - 2 * k**2 * np.exp(-s * depth)) * np.cos(k * offset)

    spectra = np.zeros((2, len(frequencies)), complex)
    spectra[:, used] = (np.array([along, inward]) / rayleigh) @ weights * np.fft.rfft(wavelet)[used]
    return (np.fft.irfft(spectra, length) * np.exp(damping * times))[:, :nt]


def exact_motion_3d(distance, dt, nt):
    """The displacement into the ground, at some distance along it from a Ricker force into it.

    With τ = vs t / r and γ = vs over the Rayleigh wave's speed, a unit step of force on a solid
    with vp² = 3 vs² gives W / (32 π μ r), where (Pekeris, 1955)

        W = 6 - a - √3 / √(τ² - 1/4) + √(3√3 - 5) / √(τ² - (3 - √3) / 4)    from P to S
        W = 12 - 2 a,  with a = √(3√3 + 5) / √(γ² - τ²)                     from S to Rayleigh

    and W = 12 from then on.
    """
    root = np.sqrt(3)
    gamma = np.sqrt(3 + root) / 2
    # The substitution tau = gamma - s² takes the singularity out of the convolution.
    step = np.sqrt(gamma - 1 / root) / 4000
    s = step * (np.arange(4000) + 0.5)
    tau = gamma - s**2
    a = np.sqrt(3 * root + 5) / np.sqrt(gamma**2 - tau**2)
    early = 6 - a - root / np.sqrt(tau**2 - 1 / 4)
    early += np.sqrt(3 * root - 5) / np.sqrt(tau**2 - (3 - root) / 4)
    response = np.where(tau < 1, early, 12 - 2 * a)

    travel = distance / ROCK["vs"]
    phase = np.pi * PEAK * (dt * np.arange(nt)[:, None] - DELAY - travel * tau)
    force_rate = np.pi * PEAK * (4 * phase**3 - 6 * phase) * np.exp(-(phase**2))
    motion = force_rate @ (response * 2 * s * step * travel)
    motion += 12 * fw.ricker(PEAK, dt, nt, delay=DELAY + gamma * travel)
    return motion / (32 * np.pi * ROCK["rho"] * ROCK["vs"] ** 2 * distance)


def half_space(h, degrees, offset, margin=150.0, rock=ROCK):
    """A model whose ground passes through the origin, and the directions along and into it."""
    angle = np.radians(degrees)
    along, inward = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    x = np.arange(-margin - 1.3, offset * along[0] + margin, h)
    elevation = x * np.tan(angle)
    rows = int((np.ptp(elevation) + 2 * margin) / h)
    options = {"elevation": elevation} if degrees else {}
    model = fw.Model(rock, h, (x[0], -elevation.max()), shape=(len(x), rows), **options)
    return model, np.array([along, inward])


def inward_force(position, frame, dt, nt):
    """Sources whose velocities are the displacements under a Ricker force into the ground."""
    wavelet = ricker_integral(PEAK, dt, nt, DELAY)
    return [fw.Source(name, position, part * wavelet) for name, part in zip(("vx", "vz"), frame[1])]


def modelled_motion(
    h, degrees, offset, depths, dt, nt, system=None, rock=ROCK, margin=150.0, **options
):
    """What `exact_motion` gives for each depth, from the solver."""
    model, frame = half_space(h, degrees, offset, margin, rock)
    sources = inward_force((0, 0), frame, dt, nt)
    receivers = fw.Receivers(["vx", "vz"], [(offset, depth) @ frame for depth in depths])
    options = {"boundaries": {"top": "free"}, "space": None} | options
    traces = record(system or fw.equations.elastic(), model, sources, receivers, dt, nt, **options)
    return frame @ np.stack([traces["vx"], traces["vz"]], axis=1)


def errors(h, degrees, offset, depths, dt, nt, **options):
    """For each depth, the relative error of the worse component."""
    motions = modelled_motion(h, degrees, offset, depths, dt, nt, **options)
    return [
        max(map(misfit, motion, exact_motion(offset, depth, dt, nt)))
        for motion, depth in zip(motions, depths)
    ]
